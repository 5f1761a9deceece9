"""Things that a command in the bench file does, or else the operator."""

import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path

from hil.config.bench import Action
from hil.errors import BenchError

Ask = Callable[[str], None]  # shows a request, and returns when the operator has done it

COMMAND_TIMEOUT_S = 60.0


def perform(action: Action, request: str, folder: Path, ask: Ask | None) -> None:
    if action == "prompt":
        require_operator(request, ask)(request)
    elif action != "none":
        for command in action:
            run_command(command, folder)


def require_operator(request: str, ask: Ask | None) -> Ask:
    if ask is None:
        raise BenchError(
            f'The bench file asks an operator ("{request}"), but there is no terminal.'
            ' Replace "prompt" with a command.'
        )
    return ask


def run_command(command: list[str], folder: Path, timeout_s: float = COMMAND_TIMEOUT_S) -> None:
    """Runs in the bench file's folder, with no shell."""
    shown = shlex.join(command)
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout_s
        )
    except subprocess.TimeoutExpired:
        raise BenchError(f"The command `{shown}` did not end within {timeout_s:g} s.") from None
    except (OSError, ValueError) as error:
        raise BenchError(f"The command `{shown}` cannot be run: {error}.") from None
    if done.returncode:
        raise command_failed(
            shown, f"failed with exit {done.returncode}", done.stderr or done.stdout
        )


def command_failed(shown: str, ending: str, output: bytes) -> BenchError:
    """With the end of what the command printed, on one line."""
    said = " ".join(output.decode(errors="replace").split())[-300:]
    return BenchError(f"The command `{shown}` {ending}. {said}".strip())
