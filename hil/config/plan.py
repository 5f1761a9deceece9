"""The plan file: which checks run, what they play, and what must be measured."""

from pathlib import Path

from hil.config import library
from hil.config.limits import Names
from hil.config.loader import Document, load


class Plan(Document):
    description: str = ""
    limits: Names
    checks: list[str]  # globs under tests/acceptance, optionally with ::test_name
    signals: list[str] = []  # played back to back on one trigger
    required: list[str] = ["*"]
    may_go_unobserved: list[str] = []


def find_plan(name: str, family: str) -> Path:
    return library.find(f"fixtures/plans/{family}", name)


def load_plan(path: Path) -> Plan:
    return load(Plan, path)
