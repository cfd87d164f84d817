"""The times of records, whether numbers or timestamps, in the unit of the fitted rates."""

import re
from typing import NamedTuple

from ergatic.engines.fitting.column import Column
from ergatic.engines.fitting.numerals import Notation, read_numbers, readings
from ergatic.engines.fitting.timestamps import read_timestamps
from ergatic.errors import InvalidRequest
from ergatic.numerics.arrays import Floats
from ergatic_schemas.fit import FitOptions

_DAY = 86_400
_SECONDS = {
    "millisecond": 1e-3,
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 * _DAY / 12,
    "year": 365.25 * _DAY,
}
_TICK_SECONDS = {"epoch_seconds": 1, "epoch_milliseconds": 1e-3, "spreadsheet": _DAY}
_EPOCH_RANGE = (3e8, 4.2e9)
"""From 1979 to 2103, in seconds."""
_SPREADSHEET_RANGE = (40_000, 50_000)
"""From 2009 to 2036."""
_COMPACT_DATE = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))((?:[0-2]\d[0-5]\d[0-5]\d)?)"
)
_DEFAULT_UNIT = "hour"


class Clock(NamedTuple):
    """Differences are taken in ticks, in which they are exact, and scaled afterwards."""

    ticks: Floats
    per_unit: float
    """The ticks in one unit of time."""
    unit: str | None


def read_times(column: Column, options: FitOptions, notation: Notation, notes: list[str]) -> Clock:
    if options.numeric_times is None and all(map(_COMPACT_DATE.fullmatch, column.texts)):
        notes.append(
            f"Times such as {column.texts[0]} were read as dates. If they are plain numbers, set "
            '`numeric_times` to "elapsed".'
        )
        texts = [f"{text[:8]}T{text[8:] or '00'}" for text in column.texts]
        column = Column(texts, column.place)
    elif readings(column.texts[0]):
        return _numeric_clock(read_numbers(column, notation), options, notes)
    microseconds = read_timestamps(column, options, notes)
    return _dated((microseconds - microseconds.min()).astype(float), 1e-6, options, notes)


def _dated(ticks: Floats, tick_seconds: float, options: FitOptions, notes: list[str]) -> Clock:
    if options.time_unit is None and options.observation != "steps":
        notes.append(f"Times are counted in {_DEFAULT_UNIT}s. Set `time_unit` for another unit.")
    unit = options.time_unit or _DEFAULT_UNIT
    return Clock(ticks, _SECONDS[unit] / tick_seconds, unit)


def _numeric_clock(numbers: Floats, options: FitOptions, notes: list[str]) -> Clock:
    meaning = options.numeric_times or _likely_meaning(numbers, options.time_unit, notes)
    if meaning == "elapsed":
        return Clock(numbers, 1.0, options.time_unit)
    return _dated(numbers, _TICK_SECONDS[meaning], options, notes)


def _likely_meaning(numbers: Floats, unit: str | None, notes: list[str]) -> str:
    least, greatest = numbers.min(), numbers.max()
    for meaning in ("epoch_seconds", "epoch_milliseconds"):
        tick, name = _TICK_SECONDS[meaning], meaning.removeprefix("epoch_")
        if not _EPOCH_RANGE[0] <= least * tick <= greatest * tick <= _EPOCH_RANGE[1]:
            continue
        if unit is None:
            notes.append(f"The times look like epoch {name}, so the unit is one of those. Set `time_unit`.")
        elif _SECONDS[unit] > tick:
            notes.append(
                f"The times were read as epoch {name}. If they count {unit}s, set "
                '`numeric_times` to "elapsed".'
            )
            return meaning
    if unit not in (None, "day") and _SPREADSHEET_RANGE[0] <= least <= greatest <= _SPREADSHEET_RANGE[1]:
        raise InvalidRequest(
            f"Times such as {least:.10g} are ambiguous: they may count {unit}s, or be a spreadsheet's dates. "
            'Set `numeric_times` to "elapsed" or "spreadsheet".',
            "/numeric_times",
        )
    return "elapsed"
