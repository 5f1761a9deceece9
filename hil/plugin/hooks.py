"""The options, markers and fixtures that pytest sees. A run begins only if a test needs one."""

from typing import TYPE_CHECKING, Any

import pytest

from hil.errors import InputError
from hil.running.options import FLAGS, Options

if TYPE_CHECKING:
    from hil.bench.asked import Asked
    from hil.bench.bench import Bench
    from hil.plugin.driver import Driver
    from hil.plugin.measure import Measure

DRIVER: "pytest.StashKey[Driver]" = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hil", "hardware-in-the-loop checks (belt-hil)")
    for name, flag in FLAGS:
        group.addoption(
            f"--hil-{name.replace('_', '-')}",
            action="append" if flag["repeats"] else "store",
            type=flag["type"],
            metavar=flag["metavar"],
            help=flag["help"],
        )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "measures(*names): what a check measures; {link} is a parameter"
    )
    config.addinivalue_line("markers", "reads_card: the check needs the card, so it runs last")
    config.addinivalue_line("markers", "takes(*options): the check acts on record, noise or soak")


def is_check(item: pytest.Item) -> bool:
    """Whether it uses our fixtures, and not somebody else's of the same name."""
    used = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    return any(
        used[name][-1].func.__module__ == __name__ for name in {"bench", "measure"} & set(used)
    )


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> Any:
    # Before -k and -m, so that a run with every check deselected still gets its verdict.
    if DRIVER not in config.stash and any(map(is_check, items)):
        _begin(config)
    result = yield
    if DRIVER in config.stash:
        config.stash[DRIVER].select(config, items)
    return result


def _begin(config: pytest.Config) -> None:
    from hil.plugin.driver import Driver
    from hil.plugin.terminal import Terminal
    from hil.running.run import Run

    if hasattr(config, "workerinput"):
        raise pytest.UsageError("belt-hil's checks share one bench: run them without -n")
    given = {name: config.getoption(f"hil_{name}") for name, _ in FLAGS}
    options = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items() if v is not None}
    terminal = Terminal(config)
    try:
        terminal.run = Run(Options(**options), terminal.listener())  # type: ignore[arg-type]
    except InputError as error:
        raise pytest.UsageError(str(error)) from None
    config.pluginmanager.register(Driver(terminal.run))
    config.pluginmanager.register(terminal)


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> "Bench":
    """Plays signals into the board, and hands back what it made of them."""
    return request.config.stash[DRIVER].bench()


@pytest.fixture
def asked(request: pytest.FixtureRequest) -> "Asked":
    """What --record, --noise and --soak gave, to this run or to the one that is replayed."""
    return request.config.stash[DRIVER].asked


@pytest.fixture
def measure(request: pytest.FixtureRequest) -> "Measure":
    """Records a value and judges it by the limits file, in one call."""
    return request.config.stash[DRIVER].measure(request.node)
