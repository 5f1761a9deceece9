"""Finds the driver for an instrument by the exact model in its *IDN? reply."""

from importlib.metadata import entry_points

from hil.clock import Clock
from hil.instruments import keysight, qdac, rigol, siglent
from hil.instruments.generator import Generator
from hil.instruments.link import Link, identity_field
from hil.instruments.options import Options

ENTRY_POINTS = "belt_hil.generators"

BUILT_IN: dict[str, type[Generator]] = {
    **dict.fromkeys(keysight.CHANNELS, keysight.Keysight),
    **dict.fromkeys(rigol.MEMORY_POINTS, rigol.Rigol),
    **siglent.MODELS,
    "QDAC-II": qdac.Qdac2,
}


def open_generator(
    name: str,
    resource: str,
    *,
    clock: Clock,
    timeout_s: float = 5.0,
    visa_library: str = "@py",
    options: Options | None = None,
) -> Generator:
    """Connects to the instrument that the bench file calls `name`. Changes nothing on it."""
    link = Link(name, resource, timeout_s, visa_library)
    try:
        identity = link.query("*IDN?")
        model = identity_field(identity, 1)
        driver = BUILT_IN.get(model) or _installed_driver(link, identity, model)
        return driver(link, identity, clock, options or {})
    except BaseException:
        link.close()
        raise


def _installed_driver(link: Link, identity: str, model: str) -> type[Generator]:
    installed = entry_points(group=ENTRY_POINTS)
    targets = {entry.value: entry for entry in installed.select(name=model)}
    if not targets:
        # A near name is no guide: the DG1022 and the DG1022Z speak different dialects.
        known = ", ".join(sorted({*BUILT_IN, *installed.names}))
        raise link.error(
            f"is {identity[:120]!r}, a model with no driver",
            f"Check the address, install a driver for it, or use one of: {known}",
        )
    if len(targets) > 1:
        raise link.error(f"has several drivers: {', '.join(sorted(targets))}", "Keep only one")
    [(target, entry)] = targets.items()
    remedy = "Repair or remove the package that provides it"
    try:
        driver = entry.load()
    except Exception as error:
        raise link.error(f"needs {target}, which failed to load: {error}", remedy) from error
    if not (isinstance(driver, type) and issubclass(driver, Generator)):
        raise link.error(f"needs {target}, which is not a Generator class", remedy)
    return driver
