"""Dispatches `hil COMMAND` and turns errors into exit codes."""

import errno
import importlib
import os
import signal
import sys
import traceback

import click

from hil import __version__
from hil.cli.streams import harden_streams
from hil.errors import HilError, InputError

EXIT_FAIL = 1
EXIT_USAGE = 2
EXIT_ERROR = 3

# Even asking whether a path exists can raise these.
_BAD_PATH = (errno.EACCES, errno.ELOOP, errno.ENAMETOOLONG)


class LazyGroup(click.Group):
    """Imports only the command that is called: each module has one `command`."""

    def __init__(self, name: str, modules: dict[str, str], summary: str) -> None:
        super().__init__(
            name, help=summary, context_settings={"help_option_names": ["-h", "--help"]}
        )
        self._modules = modules

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            return None
        command: click.Command = importlib.import_module(self._modules[cmd_name]).command
        return command


_COMMANDS = "run station init doctor calibrate learn virtual selftest score inspect report export"
hil = LazyGroup(
    "hil",
    {name: f"hil.cli.{name}" for name in _COMMANDS.split()} | {"yield": "hil.cli.yield_"},
    "Hardware-in-the-loop tests for a wearable ECG belt.",
)
click.version_option(__version__, prog_name="belt-hil")(hil)


def main() -> None:
    # Our matrices are small. A pool of threads would only spin, and starve the serial readers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    harden_streams()
    try:
        sys.exit(hil.main(prog_name="hil", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(EXIT_USAGE)
    except click.Abort:
        sys.exit(128 + signal.SIGINT)
    except (HilError, OSError) as error:
        if isinstance(error, OSError) and error.filename and error.errno in _BAD_PATH:
            error = InputError(f"{error.filename}: {error.strerror}")
        click.echo(f"hil: {error}", err=True)
        sys.exit(EXIT_USAGE if isinstance(error, InputError) else EXIT_ERROR)
    except Exception:
        # Python's own exit code for a crash is 1, which would read as a bad board.
        traceback.print_exc()
        sys.exit(EXIT_ERROR)
