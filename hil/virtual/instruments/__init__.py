"""Simulated generators and a multimeter, served over the protocols of the real ones."""

from collections.abc import Callable

import numpy as np

from hil.errors import InputError, suggest
from hil.virtual.instruments import keysight, qdac, rigol, siglent
from hil.virtual.instruments.generator import SimGenerator
from hil.virtual.instruments.multimeter import SimMultimeter
from hil.virtual.instruments.server import Server, serve

__all__ = ["MODELS", "Server", "SimGenerator", "SimMultimeter", "make_generator", "serve"]

_MAKES: dict[str, Callable[[str, Callable[[], float], np.random.Generator], SimGenerator]] = {
    **dict.fromkeys(keysight.MODELS, keysight.SimKeysight),
    **dict.fromkeys(rigol.MEMORY_POINTS, rigol.SimRigol),
    **dict.fromkeys(siglent.MODELS, siglent.SimSiglent),
    "QDAC-II": qdac.SimQdac,
}
MODELS = tuple(_MAKES)


def make_generator(
    model: str,
    *,
    now: Callable[[], float],
    rng: np.random.Generator,
    faults: frozenset[str] = frozenset(),
) -> SimGenerator:
    if model not in _MAKES:
        raise InputError(f'there is no simulated "{model}"; {suggest(model, MODELS)}')
    generator = _MAKES[model](model, now, rng)
    generator.faults = faults
    return generator
