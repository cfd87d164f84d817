"""Answers, problems and progress, as a person reads them in a terminal. Users' text is never markup."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ergatic.errors import ErgaticError
from ergatic.formats.tabular import Columns, leaves, table_of
from ergatic_schemas.common import Response

_MOST_ROWS = 250
_LONGEST_LIST = 8
_UNBOUNDED_WIDTH = 10_000


def _console(*, errors: bool = False) -> Console:
    is_terminal = (sys.stderr if errors else sys.stdout).isatty()
    return Console(stderr=errors, highlight=False, width=None if is_terminal else _UNBOUNDED_WIDTH)


def _text(value: object) -> Text:
    if isinstance(value, list):
        return Text(", ").join(map(_text, value))
    shown = (
        f"{value:.12g}"
        if isinstance(value, float)
        else value
        if isinstance(value, str)
        else json.dumps(value)
    )
    return Text("".join(each if each.isprintable() else ascii(each)[1:-1] for each in shown))


def show_columns(columns: Columns) -> None:
    """In as many tables as it takes to cut no number short; each repeats the first column."""
    console = _console()
    cells = [[_text(name), *map(_text, values[:_MOST_ROWS])] for name, values in columns]
    widths = [max(each.cell_len for each in column) + 3 for column in cells]
    groups: list[list[int]] = [[0]]
    for place in range(1, len(cells)):
        if len(groups[-1]) > 1 and sum(widths[each] for each in groups[-1]) + widths[place] >= console.width:
            groups.append([0])
        groups[-1].append(place)
    for group in groups:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for place in group:
            table.add_column(cells[place][0], overflow="fold")
        for row in zip(*(cells[place][1:] for place in group), strict=True):
            table.add_row(*row)
        console.print(table, "")
    if len(columns[0][1]) > _MOST_ROWS:
        console.print(f"The first {_MOST_ROWS} of {len(columns[0][1]):,} rows. --csv and --json give all.\n")


def show_answer(response: Response) -> None:
    columns = table_of(response) or []
    if has_rows := bool(columns) and len(columns[0][1]) > 0:
        show_columns(columns)
    in_table = {name for name, _ in columns} | ({"states", "probabilities", "times"} if has_rows else set())
    fields = response.model_dump(mode="json", exclude={"warnings", "solver", "model"})
    figures = [(name, value) for name, value in leaves(fields) if name not in in_table and _is_brief(value)]
    if figures:
        names, values = zip(*figures, strict=True)
        show_columns([("figure", names), ("value", values)])
    solver = response.solver
    _console().print(
        _text(f"{solver.method}; error {solver.error:.1e} ({solver.error_kind}); {solver.seconds:.3g} s")
    )
    for warning in response.warnings:
        _console(errors=True).print(Text("warning: ", "yellow") + _text(warning))


def _is_brief(value: object) -> bool:
    if isinstance(value, list):
        return (
            0 < len(value) <= _LONGEST_LIST
            and all(_is_brief(each) for each in value)
            and not isinstance(value[0], list)
        )
    return not isinstance(value, dict)


def show_problem(error: ErgaticError) -> None:
    console = _console(errors=True)
    console.print(Text(f"{error.code}: ", "red") + _text(error.detail))
    for pointer, detail in error.errors:
        if pointer:
            console.print(_text(f"  at {pointer}" + ("" if detail in error.detail else f": {detail}")))


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """On standard error, if that is a terminal. It pulses until the work reports a share."""
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=_console(errors=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda share: bar.update(task, total=1 if share else None, completed=share)
