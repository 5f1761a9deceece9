"""What changes when nobody is watching: no default bench, no prompts, and a job summary."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from hil.errors import InputError
from hil.folders import make_folder
from hil.results.record import Record


def in_ci() -> bool:
    return os.environ.get("CI", "").lower() not in ("", "0", "false")


def attended() -> bool:
    """Whether somebody can answer a prompt. Some runners give their jobs a terminal."""
    return not in_ci() and sys.stdin is not None and sys.stdin.isatty()


def discard_typed() -> None:
    """A key that was pressed before a request is no answer to it."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def job() -> str:
    """The page, or else the number, of the CI job that this process belongs to."""
    env = os.environ
    if run := env.get("GITHUB_RUN_ID"):
        parts = env.get("GITHUB_SERVER_URL"), env.get("GITHUB_REPOSITORY"), "actions/runs", run
        return "/".join(filter(None, parts))
    return env.get("CI_JOB_URL") or env.get("BUILD_URL") or env.get("CI_JOB_ID", "")


def say(news: str) -> None:
    """On stderr, which no command's results use. After a hang-up it may be gone."""
    with suppress(OSError):
        print(news, file=sys.stderr, flush=True)


def bench_name(given: str | None) -> str:
    """A job that lost its bench must not go green on a simulated board."""
    explicit = "To test no real board, say --bench virtual (--hil-bench virtual for pytest)."
    if given is None and in_ci():
        raise InputError(f"CI is set, so --bench must name a bench file. {explicit}")
    if given is not None and not given.strip():
        raise InputError(f"--bench is empty: is a variable unset? Name a bench file. {explicit}")
    return given or "virtual"


def begin_summary(record: Record, file: str | None) -> None:
    """So that a run which is killed cannot leave an earlier run's PASS in the file."""
    if file is not None:
        try:
            _write(record, file, "w")
        except OSError as error:
            raise InputError(f"--summary {file}: cannot be written: {error.strerror}") from None


def publish_summary(record: Record, file: str | None) -> None:
    """The record is saved by now, so a failure here leaves the verdict as it is."""
    for target, mode in ((file, "w"), (os.environ.get("GITHUB_STEP_SUMMARY"), "a")):
        if target:
            try:
                _write(record, target, mode)
            except OSError as error:
                say(f"The summary cannot be written to {target}: {error.strerror}.")


def _write(record: Record, file: str, mode: str) -> None:
    from hil.results.markdown import summary

    path = Path(file)
    make_folder(path.parent)
    with path.open(mode, encoding="utf-8", errors="replace") as page:
        page.write("\n" * (mode == "a") + summary(record))
