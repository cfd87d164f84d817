"""Writing CSV whose text a spreadsheet shows as it is, and reading such text back."""

import re
from collections.abc import Iterable
from typing import TypeAlias

Cell: TypeAlias = str | float | None

_RISKY = r"'*[=+\-@#\s＝＋－＠]"
"""How a formula or a comment starts. An apostrophe in front marks the cell as text."""
_NEEDS_GUARD = re.compile(_RISKY)
_GUARDED = re.compile(f"'{_RISKY}")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')


def csv_text(rows: Iterable[Iterable[Cell]]) -> str:
    return "".join(",".join(map(_written, row)) + "\r\n" for row in rows)


def _written(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else repr(cell).lower()
    if _NEEDS_GUARD.match(cell):
        cell = f"'{cell}"
    # Semicolons are quoted too, since many spreadsheets split at them.
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def unguarded(text: str) -> str:
    return text[1:] if _GUARDED.match(text) else text
