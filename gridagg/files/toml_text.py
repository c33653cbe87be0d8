"""Laying a document out as TOML with one row of a table per line; tomli-w would put each number on its own."""

import re
import textwrap
from typing import Any, TypeAlias

import tomli_w

TomlTable: TypeAlias = dict[str, Any]
"""Its values are whatever TOML holds, and are checked where they are used."""
_WIDTH = 110


def toml_text(table: TomlTable, path: tuple[str, ...] = ()) -> str:
    plain = {key: value for key, value in table.items() if not _is_section(value)}
    parts = ["".join(f"{_key(key)} = {_value(value, len(key) + 3, '')}\n" for key, value in plain.items())]
    for key, value in table.items():
        if key not in plain:
            inner = (*path, _key(key))
            heading = f"[{'.'.join(inner)}]" if isinstance(value, dict) else f"[[{'.'.join(inner)}]]"
            parts += [
                f"\n{heading}\n{toml_text(item, inner)}" for item in ([value] if isinstance(value, dict) else value)
            ]
    return "".join(parts)


def _is_section(value: object) -> bool:
    items = value if isinstance(value, list) else [value]
    return any(items) and all(isinstance(item, dict) for item in items)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    return repr(value) if type(value) in (int, float) else tomli_w.dumps({"v": value})[len("v = ") : -1]


def _value(value: object, used: int, indent: str) -> str:
    if not isinstance(value, list) or not value:
        return _inline(value)
    inner = indent + "    "
    if all(isinstance(item, list) for item in value):
        lines = [f"{inner}{_value(item, len(inner), inner)}," for item in value]
    elif used + len(text := _inline(value)) <= _WIDTH:
        return text
    elif any(" " in _inline(item) for item in value):
        lines = [f"{inner}{_inline(item)}," for item in value]
    else:
        lines = textwrap.wrap(
            text[1:-1] + ",",
            _WIDTH,
            initial_indent=inner,
            subsequent_indent=inner,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "[\n" + "\n".join(lines) + f"\n{indent}]"
