"""Delineation against the QT Database's expert marks, beside NeuroKit2; and the denoiser's gain.

Usage: python benchmarks/delineation.py DATA, where DATA holds qtdb/, mitdb/ and nstdb/.
NeuroKit2 is no dependency: install it and belt-hil in another environment, and run this there.
"""

import argparse
import importlib.util
import itertools
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from hil.analysis.delineation import delineate
from hil.analysis.denoise import denoise
from hil.formats.recording_wfdb import read_annotations
from hil.formats.recordings import read_recording

# Our name for each mark, and NeuroKit2's.
MARKS = {
    "p_onset_s": "ECG_P_Onsets",
    "p_peak_s": "ECG_P_Peaks",
    "p_end_s": "ECG_P_Offsets",
    "qrs_onset_s": "ECG_R_Onsets",
    "r_peak_s": "ECG_R_Peaks",
    "qrs_end_s": "ECG_R_Offsets",
    "t_peak_s": "ECG_T_Peaks",
    "t_end_s": "ECG_T_Offsets",
}
INTERVALS = {
    "PR": ("p_onset_s", "qrs_onset_s"),
    "QRS": ("qrs_onset_s", "qrs_end_s"),
    "QT": ("qrs_onset_s", "t_end_s"),
}
SNRS_DB = (0, 6, 12, 18)


def expert_marks(path, rate_hz):
    """One row a beat, in the order of MARKS."""
    labels = read_annotations(path, rate_hz)
    symbols, times_s, beats = (*labels.symbols, ""), labels.times_s, np.flatnonzero(labels.is_beat)
    rows = np.full((len(beats), 9), np.nan)
    for at, symbol in enumerate(labels.symbols):
        row = np.searchsorted(beats, at) - (symbol == "t")
        column = 4 if at in beats else {"p": 1, "t": 7}.get(symbol)
        if column and 0 <= row < len(beats):
            rows[row, column] = times_s[at]
            for step, bracket in ((-1, "("), (1, ")")):
                if symbols[at + step] == bracket:
                    rows[row, column + step] = times_s[at + step]
    return np.delete(rows, 6, axis=1)  # the T onset is seldom marked


def ours(mv, rate_hz):
    waves = delineate(mv, rate_hz)
    return np.column_stack([getattr(waves, name) for name in MARKS])


def neurokit(method):
    def run(mv, rate_hz):
        import neurokit2 as nk

        clean = nk.ecg_clean(mv, sampling_rate=int(rate_hz))
        peaks = nk.ecg_peaks(clean, sampling_rate=int(rate_hz))[1]["ECG_R_Peaks"]
        found = nk.ecg_delineate(clean, peaks, sampling_rate=int(rate_hz), method=method)[1]
        # Its lists can skip a beat, so give each mark to the R peak on its proper side.
        rows = np.full((len(peaks), len(MARKS)), np.nan)
        rows[:, 4] = peaks
        for column, name in enumerate(MARKS.values()):
            marks = np.array(found.get(name, []), float)
            marks = marks[np.isfinite(marks)]
            owners = np.searchsorted(peaks, marks) - (column > 4)
            valid = (owners >= 0) & (owners < len(peaks))
            rows[owners[valid], column] = marks[valid]
        return rows / rate_hz

    return run


def errors_ms(delineator, path, channel):
    """One row for each beat that the expert marked."""
    recording = read_recording(path, channel)
    truth = expert_marks(path, recording.rate_hz)
    found = delineator(recording.mv, recording.rate_hz)
    error = found[np.abs(found[:, 4] - truth[:, [4]]).argmin(axis=1)] - truth
    error[np.abs(error[:, 4]) > 0.15] = np.nan
    return with_intervals(1000 * error)


def with_intervals(rows):
    column = dict(zip(MARKS, rows.T, strict=True))
    return np.column_stack(
        [rows, *(column[end] - column[start] for start, end in INTERVALS.values())]
    )


def compare_with_experts(folder):
    delineators = {"belt-hil": ours}
    if importlib.util.find_spec("neurokit2"):
        delineators |= {f"NeuroKit2 {name}": neurokit(name) for name in ("dwt", "prominence")}
    else:
        print("NeuroKit2 is not installed here, so its columns are left out.")
    files = sorted(folder.glob("*.q1c"))
    errors = {}  # by delineator, then channel, then record
    for name, delineator in delineators.items():
        began = time.process_time()
        errors[name] = [[errors_ms(delineator, path, lead) for path in files] for lead in (0, 1)]
        print(f"{name}: {time.process_time() - began:.1f} CPU-seconds")

    print("\nError in ms: mean, deviation, mean of its size, and the number of marks found")
    views = {
        "channel 0": lambda leads: leads[0],
        "channel 1": lambda leads: leads[1],
        "better lead": lambda leads: list(map(better_lead, *leads)),
    }
    for title, view in views.items():
        print(f"\n{title:<12}" + "".join(f"{name:>28}" for name in errors))
        pooled = [np.vstack(view(leads)) for leads in errors.values()]
        for column, name in enumerate([*MARKS, *INTERVALS]):
            print_row(name.removesuffix("_s"), [rows[:, column] for rows in pooled])
    for lead in (0, 1):
        print(f"\nQT on channel {lead}, by record")
        for record, path in enumerate(files):
            print_row(path.stem, [leads[lead][record][:, -1] for leads in errors.values()])


def better_lead(first, second):
    """The expert saw both leads, so for each mark take the one that is nearer in this record."""
    costs = [np.nan_to_num(abs(rows), nan=150).mean(axis=0) for rows in (first, second)]
    return np.where(costs[0] <= costs[1], first, second)


def print_row(name, columns):
    found = (errors[np.isfinite(errors)] for errors in columns)
    cells = (f"{e.mean():+.1f} {e.std():6.1f} {abs(e).mean():6.1f} {len(e):4}" for e in found)
    print(f"{name:<12}" + "".join(f"{cell:>28}" for cell in cells))


def denoiser_gain(data):
    """Each record's first 30 s are the reference, and noise is added to its next 60 s."""
    high_pass = butter(
        2, 0.5, "highpass", fs=360, output="sos"
    )  # a record's own wander is no signal
    records = [
        read_recording(data / "mitdb" / name).mv[: 90 * 360] for name in ("100", "105", "119")
    ]
    hearts = [np.split(sosfiltfilt(high_pass, mv), [30 * 360]) for mv in records]
    print(
        "\nDenoiser: mean gain in dB of power SNR on records 100, 105 and 119, by the SNR going in"
    )
    print(" " * 6 + "".join(f"{snr_db:>5} dB" for snr_db in SNRS_DB))
    for name in ("bw", "em", "ma"):
        noise = read_recording(data / "nstdb" / name).mv[300 * 360 : 360 * 360]
        gains_db = np.zeros(len(SNRS_DB))
        for (reference, clean), (column, snr_db) in itertools.product(hearts, enumerate(SNRS_DB)):
            added = noise / noise.std() * clean.std() / 10 ** (snr_db / 20)
            left = denoise(clean + added, 360, reference) - clean
            gains_db[column] += 20 * np.log10(added.std() / left.std()) / len(hearts)
        print(f"{name:<6}" + "".join(f"{gain:+8.1f}" for gain in gains_db))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.simplefilter("ignore")
    compare_with_experts(data / "qtdb")
    denoiser_gain(data)


if __name__ == "__main__":
    main()
