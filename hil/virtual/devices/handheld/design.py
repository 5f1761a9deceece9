"""The simulated handheld's own constants and faults."""

from dataclasses import dataclass

from hil.virtual.devices import stream
from hil.virtual.devices.stream.design import Design
from hil.virtual.faults import Fault

FAULTS = (
    # The average fills a stuck bit in again, so that no check can see it.
    *(fault for fault in stream.FAULTS if fault.name != "adc-stuck-bit"),
    Fault("average-short", "analog", "7 samples"),
    Fault("t-wave-distorted", "analog", "high-pass at 2 Hz"),
    Fault("go-not-awaited", "framing", "streams straight after ReadyA"),
    Fault("s-ignored", "framing", "streams on after S"),
    Fault("stop-ignored", "framing", "no ReadyA after Stop"),
    Fault("go-timeout-short", "timing", "-20 %"),
    Fault("flash-loses-data", "card", "1 sample"),
    Fault("flash-loses-tail", "card", "the last page, 64 samples"),
    Fault("flash-wrong-bit", "card", "bit 5 of 1 sample"),
    Fault("flash-stale", "card", "sends an older recording"),
    Fault("radio-always-on", "radio", "sends with USB plugged in"),
    Fault("radio-dead", "radio", "nothing with USB out"),
    Fault("usb-stays-off", "radio", "does not come back to USB"),
)


@dataclass(frozen=True)
class HandheldDesign(Design):
    rate_hz: float = 230.0
    noise_uv: float = 10.0
    highpass_hz: float = 0.05
    lowpass_hz: float = 100.0
    average_samples: int = 8
    baud: int = 57600
    frame: str = "{ecg},{skip}\r\n"  # the second field is the blood flow
    boot_s: float = 0.3
    go_timeout_s: float = 3.0
    record_s: float = 10.0
