"""Holds a labgrid place for as long as its stdin stays open. The only module to import labgrid.

It is a process of its own, so that the place is released however the run ends, kill -9 included,
and gRPC's threads stay away from the serial readers. It answers in lines of JSON.
"""

import asyncio
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any

import grpc  # type: ignore[import-untyped]
from labgrid.remote.client import ClientSession
from labgrid.remote.client import Error as LabgridError
from labgrid.remote.generated import labgrid_coordinator_pb2 as messages
from labgrid.util.proxy import proxymanager

from hil.errors import BenchError, HilError, InputError, suggest

_ANSWER_S = 15.0
_POLL_S = 0.25
_DEFAULT_PORT = 20408


def tell(**news: Any) -> None:
    with suppress(OSError):  # the run may be dead
        os.write(sys.stdout.fileno(), json.dumps(news).encode() + b"\n")


class Keeper:
    def __init__(self, coordinator: str, done: asyncio.Event) -> None:
        self._coordinator, self._done = coordinator, done
        address = proxymanager.get_grpc_address(coordinator, default_port=_DEFAULT_PORT)
        self._session = ClientSession(address, asyncio.get_running_loop())
        self._owner = f"{self._session.gethostname()}/{self._session.getuser()}"

    async def serve(self, place: str | None, tags: dict[str, str], wait_s: float) -> None:
        await self._ask(self._session.start())
        candidates = self._candidates(place, tags)
        wanted = {"name": candidates[0].name} if place else tags
        request = messages.CreateReservationRequest(filters={"main": {"filter": wanted}})
        token = (await self._ask(self._session.stub.CreateReservation(request))).reservation.token
        name = None
        try:
            try:
                if name := await self._allocation(token, candidates, wait_s):
                    acquire = messages.AcquirePlaceRequest(placename=name)
                    await self._ask(self._session.stub.AcquirePlace(acquire))
            finally:
                # Left standing, it would keep the place from the next job for another minute.
                with suppress(BenchError):
                    cancel = messages.CancelReservationRequest(token=token)
                    await self._ask(self._session.stub.CancelReservation(cancel))
            if name:
                await self._hold(name)
        finally:
            if name:
                await self._release(name)

    def _candidates(self, name: str | None, tags: dict[str, str]) -> list[Any]:
        places = self._session.places
        if name:
            if named := [p for p in places.values() if name == p.name or name in p.aliases]:
                return sorted(named, key=lambda place: place.name != name)[:1]
            raise InputError(f'{self._coordinator} has no place "{name}"; {suggest(name, places)}')
        if tagged := [p for p in places.values() if tags.items() <= p.tags.items()]:
            return tagged
        listed = " ".join(f"{key}={value}" for key, value in tags.items())
        raise InputError(f"{self._coordinator} has no place with the tags {listed}")

    async def _allocation(self, token: str, candidates: list[Any], wait_s: float) -> str | None:
        """None if the run ends first."""
        deadline_s, told = time.monotonic() + wait_s, ""
        request = messages.PollReservationRequest(token=token)
        while not self._done.is_set():
            reply = await self._ask(self._session.stub.PollReservation(request))
            if name := reply.reservation.allocations.get("main"):
                return str(name)
            holders = "; ".join(map(_standing, candidates))
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise BenchError(
                    f"The farm is busy: {holders}. Gave up after {wait_s:g} s (--lock-wait)."
                )
            if holders != told:
                told = holders
                tell(say=f"waiting up to {left_s:.0f} s for labgrid: {holders}")
            await self._pause()
        return None

    async def _hold(self, name: str) -> None:
        await self._ask(self._session.sync_with_coordinator())
        place = self._session.places[name]
        resources = [
            {"name": resource, "cls": cls, "available": entry.avail, "params": entry.args}
            for (resource, cls), entry in self._session.get_target_resources(place).items()
        ]
        tell(place=name, owner=self._owner, resources=resources)
        await self._done.wait()
        # Nothing stops a job that has lost its place, so another may have driven the same bench.
        if not await self._ask(self._session.sync_with_coordinator()):
            raise BenchError(
                f"The labgrid coordinator went away during the run, so {name} may not have stayed"
                " this job's alone."
            )
        if place.acquired != self._owner:
            raise BenchError(f"The labgrid place {name} was taken from this job during the run.")

    async def _release(self, name: str) -> None:
        request = messages.ReleasePlaceRequest(placename=name, fromuser=self._owner)
        try:
            await self._ask(self._session.stub.ReleasePlace(request))
        except BenchError as error:
            tell(say=f"{error} Release it: labgrid-client -p {name} release-from {self._owner}")

    async def _pause(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._done.wait(), _POLL_S)

    async def _ask(self, request: Awaitable[Any]) -> Any:
        failed = f"The labgrid coordinator at {self._coordinator}"
        try:
            return await asyncio.wait_for(request, _ANSWER_S)
        except TimeoutError:
            raise BenchError(f"{failed} did not answer within {_ANSWER_S:g} s.") from None
        except grpc.aio.AioRpcError as error:
            raise BenchError(f"{failed} failed: {error.details()}.") from None
        except LabgridError:
            raise BenchError(f"{failed} cannot be reached.") from None


def _standing(place: Any) -> str:
    if not place.acquired:
        return f"{place.name} is reserved by another job"
    since = time.strftime("%Y-%m-%d %H:%M:%S%z", time.localtime(place.changed))
    return f"{place.name} is held by {place.acquired} since {since}"


async def main(coordinator: str, **wanted: Any) -> None:
    loop, done = asyncio.get_running_loop(), asyncio.Event()

    def await_end() -> None:
        os.read(sys.stdin.fileno(), 1)
        loop.call_soon_threadsafe(done.set)

    threading.Thread(target=await_end, daemon=True).start()
    try:
        await Keeper(coordinator, done).serve(**wanted)
    except HilError as error:
        tell(error=str(error), wrong_call=isinstance(error, InputError))
    except LabgridError as error:
        tell(error=f"labgrid failed: {error}.", wrong_call=False)
    # gRPC can hang or complain as the interpreter shuts down, and nothing is left to do.
    os._exit(0)


if __name__ == "__main__":
    # A runner that cancels a job may signal every process; the outputs must go off first.
    for stop in {"SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"} & set(dir(signal)):
        signal.signal(getattr(signal, stop), signal.SIG_IGN)
    logging.disable()
    asyncio.run(main(**json.loads(sys.argv[1])))
