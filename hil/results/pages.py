"""The template engine behind every HTML page. Whatever is put into a page is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from hil import __version__
from hil.results import outline, wording


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hil.results"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(wording=wording, outline=outline, version=__version__)
    return environment


def template(name: str) -> Template:
    for part in ("page.html", "page.css"):  # compiled now, so that rendering is quick later
        _environment().get_template(part)
    return _environment().get_template(name)


def render(name: str, **context: Any) -> bytes:
    return template(name).render(context).encode(errors="backslashreplace")
