"""The template engine behind every HTML page. Whatever is put into a page is escaped."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, Template

from hil import __version__
from hil.results import outline, wording


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("hil.results"), PackageLoader(package)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=wording.number, percent=wording.percent)
    environment.globals.update(wording=wording, outline=outline, version=__version__)
    return environment


def template(name: str, package: str = "hil.results") -> Template:
    for part in (
        "page.html",
        "page.css",
        "parts.html",
    ):  # compiled now, so that rendering is quick later
        _environment(package).get_template(part)
    return _environment(package).get_template(name)


def render(name: str, package: str = "hil.results", **context: Any) -> bytes:
    return template(name, package).render(context).encode(errors="backslashreplace")
