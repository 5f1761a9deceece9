"""Reads a TOML file into a model, or says which key of which file is wrong."""

import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hil.errors import InputError, suggest
from hil.text import read_text

MAX_TOML_BYTES = 1_000_000


class Table(BaseModel):
    """A TOML table. Unknown keys are errors: a misspelt setting must never be dropped."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class Document(Table):
    """A whole file."""

    format: Literal[1] = 1


T = TypeVar("T", bound=BaseModel)


def load(model: type[T], path: Path) -> T:
    return validate(model, read_toml(path), path)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or too deeply nested") from None
    # A legacy code page is harmless in comments, but would garble a value.
    if "\ufffd" in repr(data):
        line = next(n for n, s in enumerate(text.split("\n"), 1) if "\ufffd" in s)
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8")
    return data


def validate(model: type[T], data: Mapping[str, Any], source: Path | str) -> T:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the spelling is the useful half.
        problems = [p for p in error.errors() if p["type"] == "extra_forbidden"] or error.errors()
        lines = dict.fromkeys(f"{source}: {_explain(model, data, p)}" for p in problems)
        raise InputError("\n".join(list(lines)[:5])) from None


def _syntax_hint(text: str, error: Exception) -> str:
    if "\ufffd" in text:
        return "; save the file as UTF-8"
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return "; replace curly quotes with straight ones"
    if "\u00a0" in text:
        return "; replace no-break spaces with ordinary ones"
    if "\\" in str(error) or "hex value" in str(error):
        return "; put a Windows path in 'single quotes'"
    return ""


def _explain(model: type[BaseModel], data: Any, problem: Mapping[str, Any]) -> str:
    *tables, key = _place(data, problem["loc"], problem["type"] == "missing") or [""]
    within = f" in [{'.'.join(tables)}]" if tables else ""
    context = problem.get("ctx", {})
    match problem["type"]:
        case "extra_forbidden":
            return f'unknown key "{key}"{within}; {suggest(key, _keys_at(model, problem["loc"]))}'
        case "missing":
            return f'the key "{key}" is missing{within}'
        case "union_tag_not_found":
            cause = f"the key {context['discriminator']} is missing"
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            cause = f'unknown kind "{context["tag"]}"; {suggest(context["tag"], kinds)}'
        case "value_error":
            cause = str(context["error"])
        case _:
            cause = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
    return f'"{key}"{within}: {cause}' if key else cause


def _place(data: Any, location: tuple[str | int, ...], missing: bool) -> list[str]:
    """The keys as the user wrote them, without the validator's own labels."""
    place: list[str] = []
    for step in location:
        if isinstance(data, dict) and step in data:
            place.append(str(step))
            data = data[step]
        elif isinstance(data, list) and isinstance(step, int) and step < len(data):
            place[-1] += f" #{step + 1}"
            data = data[step]
    return [*place, str(location[-1])] if missing else place


def _keys_at(model: type[BaseModel], location: tuple[str | int, ...]) -> set[str]:
    models = [model]
    for step in location[:-1]:
        fields = [m.model_fields[str(step)] for m in models if step in m.model_fields]
        tagged = [m for m in models if "kind" in m.model_fields and step in _kinds(m)]
        models = tagged or [m for f in fields for m in _models_in(f.annotation)] or models
    return {key for m in models for key in m.model_fields}


def _kinds(model: type[BaseModel]) -> tuple[Any, ...]:
    return typing.get_args(model.model_fields["kind"].annotation)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
