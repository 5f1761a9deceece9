"""The noise stress signal: one heart, and the same stretch of noise at one level after another."""

from typing import Any

from hil.config.device import Device
from hil.config.signal import Signal, load_signal
from hil.waveforms.render import render
from hil.waveforms.stimulus import Stimulus


def noise_stress(source: str, recording: str | None, device: Device) -> Stimulus:
    """signals/noise-stress.toml, with its noise of this kind, or taken from this recording."""
    signal, path = load_signal("noise-stress", device.family)
    change: dict[str, Any] = (
        {"source": None, "path": recording} if recording else {"source": source}
    )
    parts = [p.model_copy(update=change) if p.kind == "noise" else p for p in signal.component]
    changed: Signal = signal.model_copy(update={"component": parts})
    return render(changed, device, source, path)
