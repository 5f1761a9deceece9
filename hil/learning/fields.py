"""Which field follows which input. Nothing is known yet, so arrival times are the only clock."""

from dataclasses import dataclass, replace

import numpy as np

from hil.analysis.curve import codes_per_unit
from hil.arrays import Floats
from hil.bench.player import input_groups
from hil.bench.shot import Shot
from hil.errors import BenchError
from hil.formats.frames import Frames, decode
from hil.formats.layout.infer import Layout, infer_layout
from hil.formats.layout.repeats import label_in
from hil.formats.layout.roles import Role, role_of_label
from hil.learning.overheard import learn_frames
from hil.learning.trials import Trials, tone
from hil.waveforms.programme import reach
from hil.waveforms.stimulus import Stimulus

_PROBE_S = 4.0
_ECG_HZ = 17.0
_FIRST_MV, _MOST_MV = 0.5, 20.0
_BURSTS_S = ((0.0, 1.0), (2.0, 3.0))
_AXES_HZ = (0.5, 0.75, 0.25)  # slow beside a link's delay, and whole cycles of the probe
_FOLLOWS = 0.6  # correlation
_USABLE = (0.008, 0.4)  # the ECG's swing, as a share of the ADC's range
_BOOKKEEPING = ("counter", "checksum", "qrs")


@dataclass(frozen=True)
class Answer:
    """What one link made of the probe."""

    layout: Layout
    frames: Frames
    inverted: dict[str, bool]  # by axis, for those that a field follows
    ecg_codes: float  # the tone's peak; 0 if no field follows it
    doubts: list[str]


def learn_fields(trials: Trials) -> None:
    """Learns each link's frame, and a rough gain that is safe to size the next signals by."""
    trials.say("finding which field follows which input")
    size_mv, answers = _probe(trials)
    lesson = trials.lesson
    for link, answer in answers.items():
        learn_frames(lesson, [link], answer.layout, answer.frames)
        for doubt in answer.doubts:
            lesson.doubt(doubt)
        for axis, inverted in answer.inverted.items():
            lesson.learn(f"inputs.{axis}.inverted", inverted)
    device, codes = trials.device(), max(answer.ecg_codes for answer in answers.values())
    ratio = codes / size_mv / codes_per_unit(device, "ecg", _ECG_HZ)
    trials.provisional["inputs.ecg.gain"] = device.inputs["ecg"].gain * ratio


def _probe(trials: Trials) -> tuple[float, dict[str, Answer]]:
    """Starts at half an ordinary ECG, and changes that only if it is lost in noise or clips."""
    size_mv, groups = _FIRST_MV, input_groups(trials.rig.bench)
    groups = [names for names in groups if names[0] in trials.axes]
    for _ in range(4):
        shot = trials.shots(trials.play(_signal(trials, groups, size_mv), signed=False))[0]
        answers = {link: _answer(shot, link, groups) for link in trials.links}
        codes = max(answer.ecg_codes for answer in answers.values())
        rest = max(float(np.median(a.frames.values.get("ecg", [0]))) for a in answers.values())
        share = codes / max(2 * rest, trials.lesson.design.sampling.max_code)
        if _USABLE[0] <= share <= _USABLE[1]:
            return size_mv, answers
        if share < _USABLE[0] and size_mv >= _MOST_MV:
            break
        size_mv = min(size_mv * 4, _MOST_MV) if share < _USABLE[0] else size_mv / 4
    raise BenchError(
        "No field of the frames follows the ECG input at a usable size. Check its cable and"
        " attenuator with `hil doctor`, or try another board."
    )


def _signal(trials: Trials, groups: list[list[str]], size_mv: float) -> Stimulus:
    parts = [tone(_ECG_HZ, f"{size_mv:.5f} mV", start_s=a, stop_s=b) for a, b in _BURSTS_S]
    for (axis, *_), frequency_hz in zip(groups, _AXES_HZ, strict=False):
        # Wide enough for the numbers to change their length, which shows how they are padded.
        size_g = 0.9 * min(*np.abs(reach(trials.lesson.design, axis)), 2.1)
        parts.append(tone(frequency_hz, f"{size_g:.4f} g", input=axis))
    return trials.signal("probe", _PROBE_S, *parts)


def _answer(shot: Shot, link: str, groups: list[list[str]]) -> Answer:
    data, (ends, heard_s), start_s = shot.raw(link), shot.reads(link), shot.entry.windows[0].start_s
    try:
        if not data:
            raise ValueError("nothing came")
        layout = infer_layout(data[int(np.interp(start_s, heard_s, ends)) :])
    except ValueError as error:
        raise BenchError(f"With a signal on, the {link} link cannot be read: {error}.") from None
    frames = decode(data, layout.full_template, layout.checksum or "sum8")
    time_s = np.interp(frames.stop, ends, heard_s)
    inside = (time_s > start_s) & (time_s < start_s + _PROBE_S)
    columns = {
        place: values[inside].astype(np.float64)
        for place, values in enumerate(frames.values.values())
        if layout.roles[place].name not in _BOOKKEEPING
    }
    found, inverted, doubts = _axes(shot.stimulus, time_s[inside], columns, layout, groups)
    free = {place: values for place, values in columns.items() if place not in found}
    place, ecg_codes = _ecg(time_s[inside] - start_s, free)
    if ecg_codes:
        found[place] = Role("ecg", "it follows that input", True)
    for place in free.keys() - found.keys():
        # A mark that is stuck high is no flag, and must not be learnt as a field to skip.
        labelled = role_of_label(label_in(layout.literals[place])) == "qrs"
        if labelled and "qrs" not in layout.template.names:
            found[place] = Role("qrs", "it is labelled so, though it is no flag", False)
            break
    for place, role in found.items():
        if (guess := layout.roles[place]).sure and guess.name != role.name:
            doubts.append(
                f"field {place + 1} is {guess.reason} but follows {role.name}, and is learnt as"
                " that: are the bench's cables swapped? (`hil doctor`)"
            )
    layout = with_roles(layout, found)
    frames = decode(data, layout.template, layout.checksum or "sum8")
    return Answer(layout, frames, inverted, ecg_codes, doubts)


def _axes(
    stimulus: Stimulus,
    time_s: Floats,
    columns: dict[int, Floats],
    layout: Layout,
    groups: list[list[str]],
) -> tuple[dict[int, Role], dict[str, bool], list[str]]:
    found, inverted, doubts = {}, {}, []
    for names in groups:
        played = stimulus.at(names[0], time_s)
        scores = {place: _correlation(values, played) for place, values in columns.items()}
        followers = [place for place, score in scores.items() if abs(score) > _FOLLOWS]
        labelled = {layout.roles[p].name: p for p in followers if layout.roles[p].sure}
        others = [place for place in followers if place not in map(labelled.get, names)]
        for name in names:
            if name not in labelled and not others:
                doubts.append(f"no field follows {name}: a dead axis, or its cable (`hil doctor`)")
                continue
            place = labelled[name] if name in labelled else others.pop(0)
            found[place] = Role(name, "it follows that input", True)
            inverted[name] = scores[place] < 0
        if len(names) > 1:
            how = "label" if labelled.keys() >= set(names) else "order in the frame"
            doubts.append(
                f"{' and '.join(names)} share a generator channel, so only their {how} tells"
                " them apart"
            )
    return found, inverted, doubts


def _ecg(time_s: Floats, columns: dict[int, Floats]) -> tuple[int, float]:
    """The field that swings while the bursts play, and how far."""
    bursts = np.any([(time_s > a) & (time_s < b) for a, b in _BURSTS_S], axis=0)
    scores = {
        place: _correlation(np.abs(values - np.median(values)), bursts.astype(np.float64))
        for place, values in columns.items()
    }
    place = max(scores, key=scores.__getitem__, default=0)
    if scores.get(place, 0.0) < _FOLLOWS / 2:
        return place, 0.0
    return place, float(np.ptp(np.percentile(columns[place][bursts], [3, 97])) / 2)


def with_roles(layout: Layout, found: dict[int, Role]) -> Layout:
    """Gives these fields their roles. Another that was guessed to have one of them loses it."""
    taken = {role.name for role in found.values()}
    roles, fields = list(layout.roles), list(layout.fields)
    for place, guess in enumerate(layout.roles):
        if place in found or guess.name in taken:
            roles[place] = found.get(place, Role("", "it follows no input", False))
            fields[place] = replace(fields[place], name=roles[place].name or f"field{place + 1}")
    return replace(layout, roles=tuple(roles), fields=tuple(fields))


def _correlation(a: Floats, b: Floats) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 10 and np.ptp(a) and np.ptp(b) else 0.0
