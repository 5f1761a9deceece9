"""The host's side of the exchange. It talks to the live board, and reports what was said."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hil.devices.handheld.special import Special
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.bench.rig import Rig

LINK = "usb"
RESTART = "power_cycle"

_QUIET_S = 0.5  # of silence: the stream, or the upload, has ended
_STREAM_BYTES = 40  # more than any prompt


@dataclass(frozen=True)
class Exchange:
    """A journal entry: what the board sent at each turn, a character for a byte."""

    ready: bool
    trouble: str = ""
    before_go: str = ""
    after_go: str = ""
    after_s: str = ""  # all of it
    long_after_s: str = ""  # once what was on its way had come


@dataclass(frozen=True)
class Upload:
    """A journal entry: the flash's contents, and whether Stop then brought ReadyA."""

    data: str
    ready_after_stop: bool


class Host:
    def __init__(self, rig: "Rig") -> None:
        if rig.bench.actions.get(RESTART, "none") == "none" or LINK not in rig.slot.captures:
            raise InputError(
                f'this device needs "{LINK}" in the bench file\'s [links], and "{RESTART}" in its'
                ' [actions]: a command, or "prompt"'
            )
        self._rig, self._facts = rig, Special.of(rig.device)
        self._port = rig.slot.captures[LINK]
        self._offset = self._port.mark().offset
        self._text = ""

    def exchange(self) -> Exchange:
        """From power-on, through ReadyA and Go, to S."""
        if trouble := self.restart():
            return Exchange(False, trouble)
        before_go = self._turn("", _QUIET_S)
        after_go = self._turn(self._facts.go, 1.0)
        stopping = self._turn(self._facts.stop_live, _QUIET_S)
        stopped = self._turn("", _QUIET_S)
        if self._facts.ready_live not in stopping + stopped:
            self._expect(self._facts.boot_s)
        after_s = stopping + stopped + self._take()
        self._go_if_ready(after_s)
        return Exchange(True, "", before_go, after_go, after_s, stopped)

    def fetch(self) -> Upload:
        """Answers a ReadyB, and leaves the board streaming."""
        upload = self._upload()
        self._go_if_ready(self._take())
        return upload

    def restart(self) -> str:
        """Brings the board to a fresh ReadyA, or says why it could not. Old data is uploaded."""
        facts = self._facts
        self._take()
        self._rig.slot.act(RESTART, "Switch the board off and on again")
        prompt = self._expect(facts.boot_s)
        waited_s = self._rig.clock.now() - self._port.last_read_s
        if prompt == facts.ready_live and waited_s > facts.go_timeout_s / 3:
            # An operator was slow, so the board may be recording by now. Let it come round.
            self._take()
            prompt = self._expect(facts.go_timeout_s + 1.1 * facts.record_s + facts.boot_s)
        if prompt is None:
            return f"neither Ready came after power-on; the board sent {self._take()[-40:]!a}"
        if prompt == facts.ready_stored and not self._upload().ready_after_stop:
            return f"{facts.stop_stored} did not bring {facts.ready_live}"
        self._text = self._text.rpartition(facts.ready_live)[2]
        return ""

    def streaming(self) -> bool:
        """On any link."""
        ports = self._rig.slot.captures.values()
        before = sum(port.mark().offset for port in ports)
        self._rig.wait(0.25)
        return sum(port.mark().offset for port in ports) - before > _STREAM_BYTES

    def go(self) -> None:
        self._turn(self._facts.go, _QUIET_S)

    def _go_if_ready(self, said: str) -> None:
        if self._facts.ready_live in said:
            self.go()

    def _upload(self) -> Upload:
        facts, clock = self._facts, self._rig.clock
        self._take()
        self._send(facts.go)
        began_s = clock.now()
        self._rig.wait(_QUIET_S)
        while clock.now() - began_s < 2 * facts.record_s + facts.boot_s:
            size = len(self._read())
            self._rig.wait(_QUIET_S)
            if len(self._read()) == size:
                break
        # Some firmware may end the upload itself.
        data, ready, _ = self._read().partition(facts.ready_live)
        if not ready:
            self._take()
            self._send(facts.stop_stored)
        ready_after_stop = self._expect(facts.boot_s) == facts.ready_live
        return Upload(data.removesuffix(facts.stop_stored), ready_after_stop)

    def _expect(self, timeout_s: float) -> str | None:
        """Waits for either Ready, and returns the later."""
        prompts = (self._facts.ready_live, self._facts.ready_stored)
        self._rig.wait_until(lambda: any(word in self._read() for word in prompts), timeout_s)
        return max((w for w in prompts if w in self._text), key=self._text.rfind, default=None)

    def _turn(self, word: str, seconds: float) -> str:
        self._send(word)
        self._rig.wait(seconds)
        return self._take()

    def _send(self, word: str) -> None:
        if word:
            self._port.send(word.encode())

    def _read(self) -> str:
        """All that has come since the last `_take`."""
        start, self._offset = self._offset, self._port.mark().offset
        new = self._rig.slot.evidence.read(f"{LINK}.bin", start, self._offset)
        self._text += new.decode("latin-1")
        return self._text

    def _take(self) -> str:
        text, self._text = self._read(), ""
        return text


def start_streaming(rig: "Rig") -> bool:
    """Whether it now streams. A board that will not is left silent, for the checks to judge."""
    host = Host(rig)
    if host.streaming():
        return True
    if host.restart():
        return False
    host.go()
    return host.streaming()
