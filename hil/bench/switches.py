"""What checks do with the sensor relay and the power switch."""

from dataclasses import dataclass

from hil.analysis.sensor import Resting, at_rest
from hil.bench.bench import Bench
from hil.bench.rig import Rig
from hil.bench.slot import SENSOR_LISTEN_S, PowerCut
from hil.bench.take import Take
from hil.config.bench import POWER_OFF, SENSOR_ON
from hil.errors import Blocked, InputError, NotObserved
from hil.formats.frames import decode
from hil.formats.template import Template


def sensor_at_rest(bench: Bench) -> dict[str, Resting]:
    """Each axis of the board's own accelerometer, read while the generators are off."""
    if SENSOR_ON not in bench.opened.actions:
        raise NotObserved(f'the bench has no sensor relay ("{SENSOR_ON}" in [actions])')
    device = bench.device
    links = [name for name in device.links if name in bench.opened.links]
    layouts = {name: Template.parse(text) for name in links if (text := device.links[name].frame)}
    layouts = {name: t for name, t in layouts.items() if set(t.names) & set(device.axes)}
    if not layouts:
        raise NotObserved("no link of this bench carries the axes")

    def connect(rig: Rig) -> None:
        rig.wait_until(rig.slot.streaming, device.startup_s)
        rig.slot.connect_sensor(rig.player)

    bench.step("connect the sensor", type(None), connect)
    try:
        for link, layout in layouts.items():
            heard = bench.exchange(link, b"", SENSOR_LISTEN_S)
            if axes := at_rest(decode(heard, layout, device.links[link].checksum), device):
                return axes
    finally:
        bench.step("part the sensor", type(None), lambda rig: rig.slot.part_sensor())
    raise Blocked("too few frames came while the sensor was connected")


@dataclass(frozen=True)
class Loss:
    seconds: float
    note: str


def cut_power(bench: Bench) -> PowerCut:
    """Cuts the board's power while it logs. It stays off until the next run."""
    if POWER_OFF not in bench.opened.actions:
        raise NotObserved(f'the bench cannot switch the power ("{POWER_OFF}" in [actions])')
    return bench.step("cut the power", PowerCut, lambda rig: rig.slot.cut_power(rig.player))


def lost_to(cut: PowerCut, bench: Bench, take: Take) -> Loss:
    """From the last sample on the card to the cut."""
    card = bench.card()
    if (dark_s := card.entry.handover_s - cut.at_s) < 0:
        raise InputError("the card was read before the power cut, which needs a plan of its own")
    seconds = max(card.unsynced_s(take) - dark_s, 0.0)
    return Loss(seconds, f"the cut is timed by {cut.timed_by}")
