"""Laws of non-exponential durations."""

from typing import Literal

from pydantic import Field

from ergatic_schemas.common import Input, Integer


class ErlangDuration(Input):
    """The sum of equal exponential stages."""

    kind: Literal["erlang"]
    """The law."""
    stages: Integer = Field(ge=1)
    """The number of stages."""
    mean: float | str
    """The mean of the whole duration: a number, or an expression over parameters."""


Duration = ErlangDuration
