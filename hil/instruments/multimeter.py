"""A multimeter that speaks the SCPI of the HP 34401A, for calibrating the injection path."""

from hil.clock import Clock
from hil.instruments.link import Link
from hil.instruments.options import Option, Options, resolve

_OPTIONS = {
    # The 34401A takes 7 s to settle behind its slowest AC filter, which tones under 20 Hz need.
    "ac_settle_s": Option(7.0, span=(0, 60)),
    "ac_filter_command": Option("DET:BAND 3", ("DET:BAND 3", "VOLT:AC:BAND 3", "none")),
}
_DC_SETTLE_S = 0.25
_READING_S = 5.0  # autoranging and integration, at worst
_OVERLOAD = 9e37


class Multimeter:
    """The signal has to be steady for all of a call: `ac_settle_s` and a reading, for AC."""

    def __init__(self, link: Link, clock: Clock, options: Options) -> None:
        settings = resolve(link.name, _OPTIONS, options)
        self._link, self._clock = link, clock
        self.ac_settle_s = float(settings["ac_settle_s"])
        self._ac_filter = str(settings["ac_filter_command"])
        if link.resource.upper().startswith("ASRL"):
            link.write("SYST:REM")  # on RS-232 it refuses to measure otherwise
        self.identity = link.query("*IDN?")

    def dc_volts(self) -> float:
        return self._read(["CONF:VOLT:DC"], _DC_SETTLE_S)

    def ac_volts_rms(self) -> float:
        """True RMS without the DC part, from 3 Hz up."""
        slow_filter = [] if self._ac_filter == "none" else [self._ac_filter]
        return self._read(["CONF:VOLT:AC", *slow_filter], self.ac_settle_s)

    def close(self) -> None:
        self._link.close()

    def _read(self, set_up: list[str], settle_s: float) -> float:
        # The settling is waited for here, on the bench's clock, and so not again by the meter.
        for command in ("*CLS", *set_up, "TRIG:DEL 0"):
            self._link.write(command)
        self._link.raise_queued(
            "during set-up", remedy="Check that it is a multimeter with the 34401A's commands"
        )
        self._clock.sleep(settle_s)
        volts = self._link.number("READ?", _READING_S)
        self._link.raise_queued("for a reading")
        if abs(volts) >= _OVERLOAD:
            raise self._link.error("is overloaded", "Check where its leads are")
        return volts


def open_multimeter(
    name: str,
    resource: str,
    *,
    clock: Clock,
    timeout_s: float = 5.0,
    visa_library: str = "@py",
    options: Options | None = None,
) -> Multimeter:
    link = Link(name, resource, timeout_s, visa_library)
    try:
        return Multimeter(link, clock, options or {})
    except BaseException:
        link.close()
        raise
