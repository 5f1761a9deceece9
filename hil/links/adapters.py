"""Finds a USB serial adapter by its serial number, or by the socket that it is plugged into."""

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from hil.errors import BenchError


def find_adapter(name: str, serial_number: str | None, location: str | None) -> str:
    """The one port that matches. Guessing between two could judge the wrong board."""
    present = _adapters()
    found = [
        port
        for port in present
        if (not serial_number or (port.serial_number or "").upper() == serial_number.upper())
        # "1-2.3" is a socket, and "1-2.3:1.0" one port of an adapter that has several.
        and (not location or location in (port.location, (port.location or "").split(":")[0]))
    ]
    if len(found) == 1:
        return found[0].device
    given = {"serial_number": serial_number, "location": location}
    wanted = " and ".join(f"{key} {value!r}" for key, value in given.items() if value)
    if found:
        raise BenchError(
            f"The {name} link is ambiguous: {len(found)} ports have {wanted}:"
            f' {_listed(found)}. Give the full "location" of one in [links.{name}].'
        )
    raise BenchError(f"No USB port has {wanted}, for the {name} link. {plugged_in()}")


def plugged_in() -> str:
    """What there is to choose from, as a sentence."""
    present = _adapters()
    return f"Plugged in: {_listed(present)}." if present else "No USB serial adapter is plugged in."


def _adapters() -> list[ListPortInfo]:
    return [port for port in sorted(list_ports.comports()) if port.vid is not None]


def _listed(ports: list[ListPortInfo]) -> str:
    return "; ".join(
        f"{port.device} (serial_number {port.serial_number!r}, location {port.location!r})"
        for port in ports
    )
