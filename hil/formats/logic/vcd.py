"""Value change dumps, from sigrok, other analysers and HDL simulators."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from hil.formats.logic.trace import (
    MAX_TICK,
    Progress,
    Trace,
    Unreadable,
    blocks,
    check_edge_count,
    find_channel,
    parse_rate_hz,
    trace_of_changes,
)

_START = re.compile(r"^\s*\$(date|version|comment|timescale|scope|var)\b", re.MULTILINE)
_HEADER_END = re.compile(r"\$enddefinitions\s+\$end")
_TIMESCALE = re.compile(r"([1-9]\d{0,8})([munpf]?)s")
_SIGROK_RATE = re.compile(r"Acquisition with \d+/\d+ channels at ([\d.]+ [kMG]?Hz)")
_UNIT_HZ = {"": 1.0, "m": 1e3, "u": 1e6, "n": 1e9, "p": 1e12, "f": 1e15}
# A floating UART line is pulled up. An unknown value leaves the level as it was.
_LEVELS = dict.fromkeys("0lL", 0) | dict.fromkeys("1hHzZ", 1)
_SCALARS = frozenset(_LEVELS) | frozenset("xXuUwW-")


def is_vcd(text: str) -> bool:
    return _START.search(text[:4096]) is not None


def read_vcd(text: str, channel: str, progress: Progress) -> Trace:
    if not (header_end := _HEADER_END.search(text)):
        raise Unreadable("the VCD header is cut short: no $enddefinitions")
    header = text[: header_end.start()]
    tick_hz, code = _timescale_hz(header), _code(header, channel)
    times, levels, end = _changes(text, header_end.end(), code, progress)
    if rate := _SIGROK_RATE.search(header):
        # Back to the analyser's own samples, which bound how well an edge is known.
        rate_hz = parse_rate_hz(rate[1])
        if (scale := rate_hz / tick_hz) < 1:
            samples = np.rint(np.array(times) * scale)
            return trace_of_changes(samples, levels, round(end * scale), rate_hz)
    return trace_of_changes(times, levels, end, tick_hz)


def _declarations(header: str) -> Iterator[tuple[str, list[str]]]:
    for declaration in re.split(r"\$end\b", header):
        if words := declaration.partition("$")[2].split():
            yield words[0], words[1:]


def _timescale_hz(header: str) -> float:
    for keyword, words in _declarations(header):
        if keyword == "timescale" and (match := _TIMESCALE.fullmatch("".join(words))):
            return _UNIT_HZ[match[2]] / int(match[1])
    raise Unreadable("the VCD header has no $timescale such as 1 us, so nothing can be timed")


def _code(header: str, channel: str) -> str:
    """The identifier of a one-bit signal, found by its own name or by its dotted path."""
    scopes: list[str] = []
    signals = []
    for keyword, words in _declarations(header):
        if keyword == "scope":
            scopes.append(words[-1] if words else "")
        elif keyword == "upscope":
            scopes = scopes[:-1]
        elif keyword == "var" and len(words) > 3 and words[1] == "1" and words[0] != "real":
            name = " ".join(words[3:]).replace(" [", "[")
            signals.append((name, ".".join([*scopes, name]), words[2]))
    namesakes = {code: path for name, path, code in signals if channel in (name, path)}
    if len(namesakes) > 1:
        paths = ", ".join(list(namesakes.values())[:8])
        raise Unreadable(f'"{channel}" is in several scopes; choose from: {paths}')
    if namesakes:
        return next(iter(namesakes))
    return signals[find_channel(channel, [name for name, _, _ in signals])][2]


def _changes(
    text: str, start: int, code: str, progress: Progress
) -> tuple["array[int]", "array[int]", int]:
    """The times and levels of one signal, and the time at which the dump ends."""
    times, levels = array("q"), array("b")
    now, vector, in_comment = 0, "", False
    last_line = text.count("\n") + 1  # it has no line end, so it may be torn
    for first_line, block in blocks(text, start, progress):
        for number, line in enumerate(block.split("\n"), first_line):
            for word in line.split():
                kind, rest = word[0], word[1:]
                if in_comment:
                    in_comment = word != "$end"
                elif vector:
                    if word == code and vector[-1] in _LEVELS:
                        times.append(now)
                        levels.append(_LEVELS[vector[-1]])
                    vector = ""
                elif kind in _SCALARS:
                    if rest == code and kind in _LEVELS:
                        times.append(now)
                        levels.append(_LEVELS[kind])
                elif kind == "#" and rest.isdecimal() and len(rest) < 20:
                    if now <= int(rest) < MAX_TICK:
                        now = int(rest)
                    elif number != last_line:
                        raise Unreadable(f"line {number}: time jumps from #{now} to {word}")
                elif kind in "bBrRsS":
                    vector = word
                elif kind == "$":
                    in_comment = word == "$comment"
                elif number != last_line:
                    raise Unreadable(f'line {number}: "{word[:40]}" is not a time or a value')
        check_edge_count(len(times))
    return times, levels, now
