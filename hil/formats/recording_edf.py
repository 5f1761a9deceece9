"""EDF, EDF+ and BDF recordings."""

import warnings
from pathlib import Path

from hil.errors import InputError
from hil.formats.recording_parts import (
    BEAT_SYMBOLS,
    BEAT_WORDS,
    Labels,
    Trace,
    check_length,
    pick_channel,
)

_VF_WORDS = {"vf", "vfl", "vfib", "ventricular fibrillation", "ventricular flutter"}
_LONGEST_BEAT_S = 1.0  # a sleep study's "R" lasts 30 s and is no beat


def read_edf(path: Path, channel: int | str) -> Trace:
    import pyedflib

    try:
        with pyedflib.EdfReader(str(path)) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the encoding of free text
            index = pick_channel(path, file.getSignalLabels(), channel)
            check_length(path, file.getNSamples()[index])
            marks = [
                mark
                for onset_s, length_s, text in zip(*file.readAnnotations(), strict=True)
                for mark in _marks(float(onset_s), float(length_s), str(text).strip())
            ]
            return Trace(
                file.readSignal(index),
                file.getPhysicalDimension(index),
                float(file.getSampleFrequency(index)),
                Labels.of([time_s for time_s, _ in marks], [symbol for _, symbol in marks]),
            )
    except (OSError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _marks(onset_s: float, length_s: float, text: str) -> list[tuple[float, str]]:
    """An annotation as WFDB symbols. EDF+ allows any text, so most mean nothing here."""
    if text.casefold() in _VF_WORDS and length_s > 0:
        return [(onset_s, "["), (onset_s + length_s, "]")]
    symbol = BEAT_WORDS.get(text.casefold(), text)
    known = symbol in BEAT_SYMBOLS or symbol in ("[", "]", "!")
    return [(onset_s, symbol)] if known and length_s < _LONGEST_BEAT_S else []
