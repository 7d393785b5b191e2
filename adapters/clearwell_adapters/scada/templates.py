"""Paths into JSON, and templates whose {placeholders} are such paths."""

import json
import re
from collections.abc import Iterator
from typing import Any

MISSING: Any = object()
PLACEHOLDER = re.compile(r"\{([\w.]+)\}")
_CONSTANT = re.compile(r"true|false|null|-?(0|[1-9]\d{0,17})(\.\d+)?", re.ASCII)


def look_up(data: Any, path: str) -> Any:
    """`a.b.0`; a key may itself hold dots. The empty path is the whole."""
    if not path:
        return data
    if isinstance(data, list):
        head, _, rest = path.partition(".")
        return look_up(data[int(head)], rest) if head.isdecimal() and int(head) < len(data) else MISSING
    head = path if isinstance(data, dict) else ""
    while head:
        if head in data and (found := look_up(data[head], path[len(head) + 1 :])) is not MISSING:
            return found
        head = head.rpartition(".")[0]
    return MISSING


def placeholders(template: Any) -> Iterator[str]:
    if isinstance(template, str):
        yield from PLACEHOLDER.findall(template)
    elif isinstance(template, dict | list):
        for part in [*template, *template.values()] if isinstance(template, dict) else template:
            yield from placeholders(part)


def fill(template: Any, fields: dict[str, Any]) -> Any:
    """A placeholder on its own keeps its type. What is filled in is never read as a template again."""
    if isinstance(template, dict):
        return {fill_text(key, fields): fill(part, fields) for key, part in template.items()}
    if isinstance(template, list):
        return [fill(part, fields) for part in template]
    if not isinstance(template, str):
        return template
    if alone := PLACEHOLDER.fullmatch(template):
        return _field(fields, alone[1])
    # The config's scalars all arrive as text.
    return json.loads(template) if _CONSTANT.fullmatch(template) else fill_text(template, fields)


def fill_text(template: str, fields: dict[str, Any]) -> str:
    return PLACEHOLDER.sub(lambda found: as_text(_field(fields, found[1])), template)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _field(fields: dict[str, Any], path: str) -> Any:
    found = look_up(fields, path)
    return None if found is MISSING else found
