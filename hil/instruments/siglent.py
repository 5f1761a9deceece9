"""Siglent SDG1000X and SDG2000X generators.

They have no error queue and clamp or ignore silently, so reading back is the only check. They
play once on a trigger only in DDS mode, where a record is one cycle of a frequency.
"""

import re
import zlib
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hil.instruments import levels
from hil.instruments.generator import MAX_BURST, MAX_SKEW, Generator, Trigger, Waveform
from hil.instruments.levels import Levels, Near, Wanted
from hil.instruments.options import Option

_TABLE_POINTS = 16384
_RELAY_S = 0.3
_UNTAGGED_VPP = 0.5
_SWITCH = "STATE"


def cycle_points(points: int, rate_hz: float, most: int) -> int:
    """The length to pad a record to, so that its frequency is a whole number of microhertz.

    Otherwise rounding the frequency would show as up to 8 ppm of error in the board's clock.
    """
    lengths = np.arange(max(points, 2), max(points, 2, most) + 1)
    microhertz = rate_hz * 1e6 / lengths
    error = np.abs(np.rint(microhertz) / microhertz - 1)
    return int(lengths[np.argmin(np.maximum(error, 1e-7))])


class Sdg1000X(Generator):
    options: ClassVar[Mapping[str, Option]] = {
        "start": Option("each", ("each",)),
        "max_skew_s": MAX_SKEW,
        "max_burst_s": MAX_BURST,
        "socket_upload": Option(False),
    }
    rates_hz = (0.1, 30e6)
    timebase_ppm = 25.0
    unconfirmed: tuple[str, ...] = (
        "The timebase may be 25 ppm off, and every measured rate with it (option timebase_ppm).",
        "The output is taken to rest at the record's first point before and after a burst.",
        "A burst is taken to last 500 s at most (option max_burst_s).",
        "How a raw socket finds the end of an upload is unknown; socket_upload = true tries it.",
    )

    def _capacity(self) -> tuple[int, int]:
        return 16_000, _TABLE_POINTS  # 16 s at 1 kSa/s is exactly 62.5 mHz

    def _load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        if self.link.is_raw_socket and not self.settings["socket_upload"]:
            raise self.link.error(
                "may cut an upload short on a raw socket",
                'Use VXI-11, with a resource like "TCPIP0::192.0.2.7::inst0::INSTR"',
            )
        for n in range(1, self.channels + 1):
            self.link.write(f"C{n}:BTWV STATE,OFF")
        wanted: dict[str, dict[str, Wanted]] = {}
        for n, waveform in waveforms.items():
            wanted |= self._set_record(n, waveform)
            wanted |= self._set_burst(n, trigger, first=n == min(waveforms))
        self._couple(trigger != "follow" and len(waveforms) > 1)
        for header, values in wanted.items():
            self._read_back(header, values)
        self._confirm_off()

    def _set_record(self, n: int, waveform: Waveform) -> dict[str, dict[str, Wanted]]:
        most = min(self.max_points, int(float(self.settings["max_burst_s"]) * waveform.rate_hz))
        points = cycle_points(len(waveform.volts), waveform.rate_hz, most)
        record = Levels.of(waveform.padded(points), self.reach_v(waveform))
        frequency_hz = waveform.rate_hz / points
        self._send(n, "OUTP", "LOAD,HZ", "PLRT,NOR")
        self._choose_dds(n)
        self._send(n, "BSWV", "WVTP,ARB", "OFST,0", f"AMP,{_UNTAGGED_VPP}")
        self._upload(n, record.codes(-32767, 32767, "<i2"), frequency_hz)
        # Each level is clamped against the other, so the offset waits at 0 for the amplitude.
        self._send(n, "BSWV", f"FRQ,{frequency_hz:.12g}", "OFST,0", f"AMP,{record.vpp:.9g}")
        self._send(n, "BSWV", f"OFST,{record.offset_v:.9g}")
        return {
            f"C{n}:OUTP": {"LOAD": "HZ", "PLRT": "NOR"},
            f"C{n}:BSWV": {
                "WVTP": "ARB",
                "FRQ": Near(frequency_hz, 1e-5, 1e-6),
                "AMP": levels.amplitude(record.vpp),
                "OFST": levels.offset(record.offset_v),
            },
        }

    def _upload(self, n: int, data: bytes, frequency_hz: float) -> None:
        # A lost upload would leave the last record under the same name. Selecting applies the
        # amplitude stored with a record, so that amplitude carries a checksum of the data.
        name, tag_vpp = f"hil{n}", 1 + zlib.crc32(data) % 4000 / 1000
        fields = f"WVNM,{name},FREQ,{frequency_hz:.12g},AMPL,{tag_vpp:.3f},OFST,0,PHASE,0"
        self.link.write(f"C{n}:WVDT {fields},WAVEDATA,", data)
        self.link.query("*OPC?")
        self._send(n, "ARWV", f"NAME,{name}")  # even if selected, or the old one plays on
        self._read_back(f"C{n}:ARWV", {"NAME": name})
        shown = self._fields(f"C{n}:BSWV").get("AMP", "")
        if not any(levels.agrees(shown, Near(vpp, 0, 4e-4)) for vpp in (tag_vpp, _UNTAGGED_VPP)):
            raise self.link.error(f"kept an older waveform on channel {n} after the upload")

    def _set_burst(self, n: int, trigger: Trigger, first: bool) -> dict[str, dict[str, Wanted]]:
        values = {"GATE_NCYC": "NCYC", "TRSR": "EXT" if trigger == "follow" else "MAN"}
        if trigger == "lead" and first:
            values["TRMD"] = "RISE"
        # The other settings are ignored until the burst is on.
        self._send(n, "BTWV", "STATE,ON", *map(",".join, values.items()), "TIME,1", "STPS,0")
        return {f"C{n}:BTWV": {"STATE": True, **values, "TIME": Near(1)}}

    def _choose_dds(self, n: int) -> None:
        """This series has no other mode."""

    def _couple(self, both: bool) -> None:
        """This series cannot start both channels with one trigger."""

    def _enable(self) -> None:
        for n in self._loaded:
            self._send(n, "OUTP", "ON")
        self.verify()
        self.clock.sleep(_RELAY_S)

    def _fire(self) -> None:
        if self.settings["start"] == "common":
            self._send(min(self._loaded), "BTWV", "MTRIG")
        else:
            self._fire_each("C{}:BTWV MTRIG")

    def _ping(self) -> None:
        self.link.query("*OPC?")  # here it only waits for earlier commands

    def _is_on(self, channel: int) -> bool:
        header = f"C{channel}:OUTP"
        return levels.switch_state(self.link, header, self._fields(header).get(_SWITCH, ""))

    def _off(self) -> None:
        for n in range(1, self.channels + 1):
            self._send(n, "OUTP", "OFF")
        self._confirm_off()

    def _raise_queued(self, during: str) -> None:
        """There is no queue: SYST:ERR? always says that all is well."""

    def _send(self, n: int, header: str, *settings: str) -> None:
        for setting in settings:
            self.link.write(f"C{n}:{header} {setting}")

    def _fields(self, header: str) -> dict[str, str]:
        """A reply like `C1:BSWV WVTP,ARB,AMP,2V` as names and values, without units."""
        reply = self.link.query(f"{header}?").removeprefix(header).partition(",CARR,")[0]
        words = [word.strip() for word in reply.split(",")]
        if words[0] in ("ON", "OFF"):
            words.insert(0, _SWITCH)
        values = (re.sub(r"(?<=\d)(V|HZ|S)$", "", word) for word in words[1::2])
        return dict(zip(words[::2], values, strict=False))

    def _read_back(self, header: str, wanted: Mapping[str, Wanted]) -> None:
        shown = self._fields(header)
        for key, value in wanted.items():
            levels.confirm(self.link, f"{header} {key}", shown.get(key, ""), value)


class Sdg2000X(Sdg1000X):
    options: ClassVar[Mapping[str, Option]] = {
        **Sdg1000X.options,
        "start": Option("common", ("common", "each")),
    }
    timebase_ppm = 1.0
    unconfirmed = (
        "The timebase is taken to be within 1 ppm (option timebase_ppm).",
        *Sdg1000X.unconfirmed[1:],
    )

    def _capacity(self) -> tuple[int, int]:
        return super()._capacity()[0], 2 * _TABLE_POINTS

    def _choose_dds(self, n: int) -> None:
        self._send(n, "SRATE", "MODE,DDS")
        self._read_back(f"C{n}:SRATE", {"MODE": "DDS"})

    def _couple(self, both: bool) -> None:
        coupled = both and self.settings["start"] == "common"
        self.link.write(f"COUP TRDUCH,{'ON' if coupled else 'OFF'}")


MODELS: dict[str, type[Generator]] = {
    **dict.fromkeys(("SDG1032X", "SDG1062X"), Sdg1000X),
    **dict.fromkeys(("SDG2042X", "SDG2082X", "SDG2122X"), Sdg2000X),
}
