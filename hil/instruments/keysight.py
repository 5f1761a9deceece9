"""Keysight (Agilent) 33500B and 33600A Trueform generators."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hil.instruments import levels
from hil.instruments.generator import MAX_SKEW, Generator, Trigger, Waveform
from hil.instruments.levels import Levels, Near, Wanted
from hil.instruments.link import ieee_block
from hil.instruments.options import Option

CHANNELS = {
    "33511B": 1,
    "33512B": 2,
    "33521B": 1,
    "33522B": 2,
    "33611A": 1,
    "33612A": 2,
    "33621A": 1,
    "33622A": 2,
}

_NAME = "HIL"
_MIN_POINTS = 32
# Blocks over 1 MiB have hung a 33622A on pyvisa-py's USB.
_USB_POINTS = 500_000
# A level that lies exactly on a voltage limit may be rounded past it.
_LIMIT_MARGIN_V = 0.001


class Keysight(Generator):
    options: ClassVar[Mapping[str, Option]] = {
        "start": Option("common", ("common", "each")),
        "max_skew_s": MAX_SKEW,
        "filter": Option("normal", ("normal", "step", "off")),
        "settle_s": Option(0.05, span=(0, 10)),
    }
    rates_hz = (1e-6, 62.5e6)
    timebase_ppm = 2.0
    unconfirmed = (
        'One *TRG is taken to start both channels; if one stays still, set start = "each".',
        "The output is taken to rest at the record's first point before and after a burst.",
        "The timebase is taken to be within 2 ppm, like the 33522A's (option timebase_ppm).",
    )

    def _capacity(self) -> tuple[int, int]:
        self.channels = CHANNELS[self.model]
        # A little of the memory holds the default waveform.
        usual, most = (999_000, 16_000_000) if "335" in self.model else (3_999_000, 64_000_000)
        return (_USB_POINTS if self.link.resource.upper().startswith("USB") else usual), most

    def _load(self, waveforms: Mapping[int, Waveform], trigger: Trigger) -> None:
        self._send("*CLS", "ABOR", "OUTP:TRIG OFF", "FORM:BORD SWAP")
        for n in range(1, self.channels + 1):
            # The load cannot be changed while the voltage limits are on.
            self._send(f"SOUR{n}:BURS:STAT OFF", f"SOUR{n}:VOLT:LIM:STAT OFF")
        wanted: dict[str, Wanted] = {}
        for n, waveform in waveforms.items():
            wanted |= self._set_record(n, waveform)
            wanted |= self._set_burst(n, trigger)
        if trigger == "lead":
            self._send(f"OUTP:TRIG:SOUR CH{min(waveforms)}", "OUTP:TRIG ON")
            wanted["OUTP:TRIG"] = True
        self._raise_queued("during set-up")
        levels.read_back(self.link, wanted)
        self._confirm_off()

    def _set_record(self, n: int, waveform: Waveform) -> dict[str, Wanted]:
        record = Levels.of(waveform.padded(_MIN_POINTS), self.reach_v(waveform))
        if np.ptp(record.shape) < 1.999:
            # What VOLT means for data that do not span the DAC is unknown. So a flat line
            # ends with one point at each extreme, 2 mV apart.
            record = replace(record, shape=np.append(record.shape, [-1, 1, record.shape[-1]]))
        smoothing = str(self.settings["filter"]).upper()[:4]
        self._send(f"OUTP{n}:LOAD INF", f"SOUR{n}:VOLT:UNIT VPP", f"SOUR{n}:DATA:VOL:CLE")
        if (free := self.link.number(f"SOUR{n}:DATA:VOL:FREE?")) < len(record.shape):
            raise self.link.error(
                f"has room for {free:,.0f} points, not {len(record.shape):,}",
                "Lower the option max_points",
            )
        block = ieee_block(record.codes(-32767, 32767, "<i2"))
        self.link.write(f"SOUR{n}:DATA:ARB:DAC {_NAME}{n},", block)
        self._send("*WAI")
        self._raise_queued("for the upload")
        self._send(
            f"SOUR{n}:FUNC:ARB {_NAME}{n}",
            f"SOUR{n}:FUNC:ARB:ADV SRAT",
            f"SOUR{n}:FUNC:ARB:FILT {smoothing}",
            f"SOUR{n}:FUNC:ARB:SRAT {waveform.rate_hz:.12g}",
            f"SOUR{n}:FUNC ARB",
            f"SOUR{n}:VOLT:OFFS 0",  # or the old offset could clamp the new amplitude
            f"SOUR{n}:VOLT {record.vpp:.9g}",
            f"SOUR{n}:VOLT:OFFS {record.offset_v:.9g}",
        )
        wanted: dict[str, Wanted] = {
            f"OUTP{n}:LOAD": Near(levels.INFINITE_OHM),
            f"SOUR{n}:FUNC": "ARB",
            f"SOUR{n}:FUNC:ARB:POIN": Near(len(record.shape)),
            f"SOUR{n}:FUNC:ARB:FILT": smoothing,
            f"SOUR{n}:FUNC:ARB:SRAT": levels.rate(waveform.rate_hz),
            f"SOUR{n}:VOLT": levels.amplitude(record.vpp),
            f"SOUR{n}:VOLT:OFFS": levels.offset(record.offset_v),
        }
        if waveform.min_v is not None or waveform.max_v is not None:
            low, high = self.reach_v(waveform)
            half_v = record.vpp / 2 + _LIMIT_MARGIN_V
            self._send(
                f"SOUR{n}:VOLT:LIM:HIGH {max(high, record.offset_v + half_v):.9g}",
                f"SOUR{n}:VOLT:LIM:LOW {min(low, record.offset_v - half_v):.9g}",
                f"SOUR{n}:VOLT:LIM:STAT ON",
            )
            wanted[f"SOUR{n}:VOLT:LIM:STAT"] = True
        return wanted

    def _set_burst(self, n: int, trigger: Trigger) -> dict[str, Wanted]:
        source = "EXT" if trigger == "follow" else "BUS"
        self._send(f"SOUR{n}:BURS:MODE TRIG", f"SOUR{n}:BURS:NCYC 1", f"SOUR{n}:BURS:PHAS 0")
        self._send(f"TRIG{n}:SOUR {source}")
        if trigger == "follow":
            self._send(f"TRIG{n}:SLOP POS")
        self._send(f"SOUR{n}:BURS:STAT ON")
        return {
            f"SOUR{n}:BURS:MODE": "TRIG",
            f"SOUR{n}:BURS:NCYC": Near(1),
            f"TRIG{n}:SOUR": source,
            f"SOUR{n}:BURS:STAT": True,
        }

    def _enable(self) -> None:
        self._send(*(f"OUTP{n} ON" for n in self._loaded))
        self.verify()
        self.clock.sleep(float(self.settings["settle_s"]))

    def _fire(self) -> None:
        if self.settings["start"] == "each":
            self._fire_each("TRIG{}")
        else:
            self._send("*TRG")

    def _is_on(self, channel: int) -> bool:
        return levels.switch_state(self.link, f"OUTP{channel}", self.link.query(f"OUTP{channel}?"))

    def _off(self) -> None:
        self._send(*(f"OUTP{n} OFF" for n in range(1, self.channels + 1)))
        self._confirm_off()

    def _send(self, *commands: str) -> None:
        for command in commands:
            self.link.write(command)
