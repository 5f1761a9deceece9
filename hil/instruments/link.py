"""Messages to and from one instrument, with deadlines, and failures that name a remedy."""

import math
import re
import threading
from typing import TYPE_CHECKING, TypeVar

from hil.errors import BenchError, InputError
from hil.instruments.connection import Action, Connection, SessionError

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

T = TypeVar("T")

RECONNECT = "Check its power, cable and address, and that no other program is using it"
RESTART = "Switch it off and on again; if that does not help, see the instruments page of the docs"

# Our own deadline comes just after pyvisa's, whose error says more.
_GRACE = 1.2
_SLOWEST_UPLOAD_BYTES_PER_S = 200_000
_LONGEST_ERROR_QUEUE = 32
_EXAMPLES = '"TCPIP0::192.0.2.7::5025::SOCKET" or "TCPIP0::192.0.2.7::inst0::INSTR"'


def check_resource(name: str, resource: str, library: str) -> None:
    from pyvisa import rname

    if library != "@py" and resource and "::" not in resource:
        return  # an alias, which only the vendor's library can resolve
    try:
        parsed = rname.parse_resource_name(resource)
        host, comma, port = getattr(parsed, "host_address", "host").partition(",")
        if comma or hasattr(parsed, "port"):
            sound = 0 < int(getattr(parsed, "port", port)) < 65536
        else:
            sound = not getattr(parsed, "lan_device_name", "").isdigit()  # ::SOCKET left off
    except (ValueError, IndexError):
        host, sound = "", False
    if not (sound and host):
        raise InputError(
            f'instrument "{name}": {resource!r} is not a VISA resource; write it like {_EXAMPLES}'
        )


def ieee_block(data: bytes) -> bytes:
    """An IEEE 488.2 definite-length block."""
    size = str(len(data))
    return f"#{len(size)}{size}".encode() + data


def identity_field(identity: str, index: int) -> str:
    """Maker (0), model (1), serial number (2) or firmware (3) from an *IDN? reply."""
    fields = identity.split(",")
    return fields[index].strip() if index < len(fields) else ""


class Link:
    """Any exchange that fails or is interrupted costs the connection, and the next one opens
    another. So a late reply is never taken for the next answer, nor a command for upload data.
    """

    def __init__(self, name: str, resource: str, timeout_s: float, library: str = "@py") -> None:
        check_resource(name, resource, library)
        if not 0 < timeout_s <= 3600:
            raise InputError(f'instrument "{name}": the timeout must be above 0 and up to 3600 s')
        self.name, self.resource = name, resource
        self._timeout_s, self._library = timeout_s, library
        self._connection: Connection | None = None
        self._mutex = threading.RLock()

    @property
    def is_raw_socket(self) -> bool:
        return self.resource.upper().endswith("::SOCKET")

    def error(self, what: str, remedy: str = RESTART) -> BenchError:
        return BenchError(f'instrument "{self.name}" ({self.resource}) {what}. {remedy}.')

    def write(self, command: str, data: bytes = b"") -> None:
        """Sends one message. Only a later query proves that it arrived."""
        message = command.encode("ascii") + data + b"\n"
        transfer_s = len(data) / _SLOWEST_UPLOAD_BYTES_PER_S
        self._exchange(command, lambda session: session.write_raw(message), transfer_s)

    def query(self, command: str, takes_s: float = 0.0) -> str:
        """The reply as printable text. `takes_s` is how long the instrument may need for it."""
        timeout_ms = (self._timeout_s + takes_s) * 1000

        def ask(session: "MessageBasedResource") -> bytes:
            session.timeout = timeout_ms
            session.write(command)
            return session.read_raw()

        reply = self._exchange(command, ask, takes_s).decode("ascii", "replace").strip()
        return re.sub(r"[^ -~]", "?", reply)

    def number(self, command: str, takes_s: float = 0.0) -> float:
        reply = self.query(command, takes_s)
        try:
            if math.isfinite(value := float(reply)):
                return value
        except ValueError:
            pass
        self.drop()
        raise self.error(f"answered {command} with {reply[:80]!r}, which is not a number")

    def raise_queued(self, during: str, command: str = "SYST:ERR?", remedy: str = RESTART) -> None:
        """Empties the error queue, and raises what was in it."""
        queued: list[str] = []
        while len(queued) < _LONGEST_ERROR_QUEUE:
            if re.match(r"[+-]?0\s*,", reply := self.query(command)):
                break
            queued.append(reply[:120])
        if queued:
            first = list(dict.fromkeys(queued))[:3]
            raise self.error(f"reported {'; '.join(first)} {during}", remedy)

    def drop(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.abort()

    def close(self) -> None:
        with self._mutex:
            connection, self._connection = self._connection, None
            if connection:
                connection.close()

    def _exchange(self, command: str, action: Action[T], extra_s: float) -> T:
        with self._mutex:
            try:
                if not self._connection:
                    self._connection = Connection(self.resource, self._library, self._timeout_s)
                return self._connection.run(action, self._timeout_s * _GRACE + extra_s)
            except BaseException as error:
                self.drop()
                # A signal handler's own exception passes through, like KeyboardInterrupt.
                if not isinstance(error, SessionError):
                    raise
                raise self.error(f"failed at {command.strip()}: {error}", RECONNECT) from error
