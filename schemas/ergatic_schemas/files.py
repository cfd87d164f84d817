"""How a table in a file is read."""

from typing import Annotated, Literal

from pydantic import Field

from ergatic_schemas.common import Input, Name, Omittable

Column = Annotated[int, Field(ge=1, le=100_000)] | Annotated[str, Field(min_length=1, max_length=1000)]
"""A column's heading; or, in a file without a header, its number counted from 1."""


class TableOptions(Input):
    """Each of these is worked out from the file unless it is given."""

    encoding: Omittable[Name] = None
    """The encoding of a text file that has no byte-order mark, such as windows-1251."""
    delimiter: Omittable[Literal[",", ";", "\t", "|", " "]] = None
    """What stands between cells."""
    decimal: Omittable[Literal[".", ","]] = None
    """The decimal mark. Settles numbers such as 1,234."""
    sheet: Omittable[Name] = None
    """The worksheet to read."""
    header: bool = True
    """False if a log or an edge list has no header; `columns` then gives numbers."""
