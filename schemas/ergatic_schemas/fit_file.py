"""`fit/file`: the options that go with an uploaded log or count matrix."""

from pydantic import Field

from ergatic_schemas.common import Input, Omittable
from ergatic_schemas.files import Column, TableOptions
from ergatic_schemas.fit import FitOptions


class LogColumns(Input):
    """The columns of a log. Those with usual headings are found without this."""

    unit: Omittable[Column] = None
    """The machine or person."""
    time: Omittable[Column] = None
    """The time or timestamp."""
    date: Omittable[Column] = None
    """The date, if `time` holds only the time of day."""
    state: Omittable[Column] = None
    """The state."""


class FitFileOptions(FitOptions, TableOptions):
    """The fields of `fit`, and how the file is read."""

    columns: LogColumns = Field(default_factory=LogColumns)
    """Which column holds what."""
