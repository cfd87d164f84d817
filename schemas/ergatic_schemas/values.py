"""The four forms of a value: a number, an expression, a table and pieces."""

from typing import Annotated, Literal

from pydantic import Field

from ergatic_schemas.common import Input, Omittable, Positive


class Table(Input):
    """A value given at points in time."""

    times: list[float] = Field(min_length=1)
    """Increasing times. The first value also holds before the first time."""
    values: list[float] = Field(min_length=1)
    """One value a time. The last holds on."""
    interpolation: Literal["step", "linear", "pchip"] = "step"
    """How the value moves between the times."""
    period: Omittable[Positive] = None
    """The table repeats after this long."""


class Piece(Input):
    """One stretch of a value in pieces."""

    until: Omittable[float] = None
    """The time at which the next piece takes over. The last piece has none."""
    value: "Value"
    """The value on this stretch. Its `t` is the model's time, not the time since the stretch began."""


class Pieces(Input):
    """A value that follows a different rule on each stretch of time."""

    pieces: list[Piece] = Field(min_length=1)
    """The stretches, in order of time."""


Value = Annotated[float | str | Table | Pieces, Field(union_mode="left_to_right")]

Piece.model_rebuild()
Pieces.model_rebuild()
