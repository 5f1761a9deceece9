"""For tests of the release plan: parts of it, its records, and what the belt really marked."""

import json

import numpy as np

from hil.virtual.devices.belt.sampler import _CONVERSION_S
from tests.support import hil

RELEASE_LIMITS = ["belt-release", "belt-standards", "belt-soak"]


class Witness:
    """The belt's own QRS marks, taken at its pin and timed from the generator's triggers."""

    def __init__(self, world):
        self._generator, self._rising_s, self._triggers_s = world._generators["main"], [], {}
        self._last = np.zeros(1), np.zeros(1, dtype=int)
        self._until, world.twin._sampler.until = world.twin._sampler.until, self._note

    def _note(self, now_s):
        samples = self._until(now_s)
        time_s, pin = (
            np.r_[self._last[0], samples.time_s],
            np.r_[self._last[1], samples.codes[:, 3]],
        )
        self._last = time_s[-1:], pin[-1:]
        # A frame's fields are converted in turn. Its time, to anyone outside, is that of X,
        # which carries the run's code. In record 208, marks crowd the 150 ms limit that closely.
        time_s = time_s + _CONVERSION_S
        self._rising_s += ((time_s[1:] + time_s[:-1]) / 2)[np.diff(pin) > 0].tolist()
        if (started_s := self._generator.outputs[0].started_s) is not None:
            self._triggers_s[started_s] = None
        return samples

    def marks_s(self, folder):
        """By signal. Only where each part lay in its programme is read from the run."""
        steps = map(json.loads, (folder / "raw/journal.jsonl").read_text().splitlines())
        shots = [
            shot for step in steps if step["step"].startswith("play ") for shot in step["result"]
        ]
        marks, played_s = {}, {}
        for shot, trigger_s in zip(shots, self._triggers_s, strict=True):
            at_s = (np.array(self._rising_s) - trigger_s) * (
                1 + self._generator.clock_error_ppm / 1e6
            )
            for name, start_s, stop_s in (window.values() for window in shot["windows"]):
                inside_s = at_s[(at_s >= start_s) & (at_s < stop_s)] - start_s
                marks[name] = np.r_[marks.get(name, []), inside_s + played_s.get(name, 0)]
                played_s[name] = played_s.get(name, 0) + stop_s - start_s
        return marks


def plan_of(folder, checks, required, signals=(), may_go_unobserved=()):
    """A plan with only some of the release plan's checks."""
    keys = locals() | {"limits": RELEASE_LIMITS}
    path = keys.pop("folder") / "part.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


class Ran:
    def __init__(self, store, *args, **options):
        self.done = hil("run", "--out", store, *args, **options)
        self.code, self.said = self.done.returncode, self.done.stdout + self.done.stderr
        paths = sorted(store.rglob("record.json"))
        assert len(paths) == 1, self.said
        self.folder, self.record = paths[0].parent, json.loads(paths[0].read_text())
        self.values = {m["name"]: m["value"] for m in self.record["measurements"]}

    def named(self, verdict):
        return {m["name"] for m in self.record["measurements"] if m["verdict"] == verdict}

    @property
    def figures(self):
        return json.loads((self.folder / "figures.json").read_text())

    def table(self, title):
        rows = next(figure["rows"] for figure in self.figures if figure["title"] == title)
        return {row[0].rpartition(". ")[2]: row[1:] for row in rows}
