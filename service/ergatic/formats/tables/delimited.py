"""CSV and TSV text → the sheets that it might be, likeliest delimiter first."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from ergatic import budget
from ergatic.formats.tables.sheet import TOP_ROWS, Row, Sheet, is_comment
from ergatic.formats.upload import fault_at

_DELIMITERS = ("\t", ";", "|", ",", " ")
"""A comma may be a decimal mark and a space part of a name, so the others win if they fit."""
_NO_DELIMITER = "\x1f"
_BLOCK_BYTES = 2**17
_COMMENT = re.compile(r"^[ \t,;|]*#", re.MULTILINE)
_DECLARED = re.compile(r'"?sep=([^\n"\r])"?[ ,;]*(?=\n)', re.IGNORECASE)
_SPACE_AFTER_QUOTE = re.compile(r'" +(?=[,;\t|\n]|\Z)')
_QUOTING_COMMENT = re.compile(r'^#.*".*', re.MULTILINE)


def delimited_sheets(name: str, text: str, delimiter: str | None) -> list[Sheet]:
    budget.reserve(name, operations=60 * len(text) + 1000 * text.count("\n"), memory=200 * text.count("\n"))
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if '"' in text:
        text = _SPACE_AFTER_QUOTE.sub('"', text)
        text = _QUOTING_COMMENT.sub(_without_open_quote, text)
    content = text.encode(errors="replace")
    choices = [delimiter] if delimiter else [*(each for each in _DELIMITERS if each in text), _NO_DELIMITER]
    sheets = [
        Sheet(name, _top(content, each), partial(_rows_after, name, content, each), each, content)
        for each in choices
    ]
    return sorted(sheets, key=lambda sheet: not _is_split_evenly(sheet.top))


def _without_open_quote(comment: re.Match[str]) -> str:
    return comment[0].replace('"', "") if comment[0].count('"') % 2 else comment[0]


def _lines(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")


def _top(content: bytes, delimiter: str) -> list[Row]:
    reader = csv.reader(_lines(content), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    with suppress(csv.Error):  # If this is the delimiter, reading the rows reports it.
        for cells in filter(any, reader):
            if any(stripped := [cell.strip() for cell in cells]):
                rows.append((reader.line_num, stripped))
            if len(rows) == TOP_ROWS:
                break
    return rows


def _is_split_evenly(top: list[Row]) -> bool:
    """Whether most of the last rows, which are below any title, have the same number of cells."""
    widths = [len(cells) for _, cells in top if not is_comment(cells)]
    widths = widths[len(widths) // 2 :]
    width, count = Counter(widths).most_common(1)[0] if widths else (0, 0)
    return width > 1 and 2 * count >= len(widths)


def plain_blocks(sheet: Sheet, line: int, width: int) -> Iterator[list[str] | None]:
    """The quick way through the rows below a line: their cells in blocks, with "\\n" after each row.

    None stands for a block with quotes, comments or rows of another width, which needs `rows_after`.
    """
    lines, delimiter = io.BytesIO(sheet.content.rstrip(b"\n") + b"\n"), sheet.delimiter
    for _ in range(line):
        lines.readline()
    while block := (lines.read(_BLOCK_BYTES) + lines.readline()).decode():
        budget.checkpoint()
        cells, count = (
            block.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1],
            block.count("\n"),
        )
        is_even = len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count
        has_comment = "#" in block and _COMMENT.search(block)
        yield cells if is_even and '"' not in block and not has_comment else None


def _rows_after(name: str, content: bytes, delimiter: str, line: int) -> Iterator[Row]:
    lines = islice(_lines(content), line, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    first = line + 1
    try:
        for cells in reader:
            yield first, cells
            first = line + reader.line_num + 1
    except csv.Error as fault:
        raise fault_at(
            name,
            first,
            f'the cells cannot be told apart ({fault}). Close each quote, and double any " inside.',
        ) from None
