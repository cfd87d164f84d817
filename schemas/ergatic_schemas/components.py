"""A plant described by its components."""

from typing import Literal

from ergatic_schemas.model_base import ModelBase


class ComponentsModel(ModelBase):
    """A plant described by its components."""

    kind: Literal["components"]
    """The kind of model."""
