"""What a request's type annotations say about its JSON: members, alternatives and shapes."""

from types import NoneType, UnionType
from typing import Annotated, Any, ForwardRef, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_SHAPES: dict[object, str] = {
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "a string",
    list: "a list",
    tuple: "a list",
    dict: "an object",
}


def bare(annotation: Any) -> Any:
    """The type under its metadata and aliases, and without a None beside it."""
    if get_origin(annotation) is Annotated:
        return bare(get_args(annotation)[0])
    if hasattr(annotation, "__value__"):
        return bare(annotation.__value__)
    if isinstance(annotation, ForwardRef):
        return Any
    members = alternatives(annotation)
    return bare(members[0]) if len(members) == 1 else annotation


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, but for None. Empty for any other type."""
    if get_origin(annotation) not in (Union, UnionType):
        return []
    return [member for member in get_args(annotation) if member is not NoneType]


def leaves(annotation: Any) -> list[Any]:
    """The members of a union and of the unions within it."""
    members = alternatives(bare(annotation))
    return [leaf for member in members for leaf in leaves(member)] if members else [annotation]


def fields(annotation: Any) -> dict[str, FieldInfo]:
    """A schema's fields by their names in JSON. Empty for any other type."""
    schema = bare(annotation)
    if get_origin(schema) is None and isinstance(schema, type) and issubclass(schema, BaseModel):
        return {field.alias or name: field for name, field in schema.model_fields.items()}
    return {}


def kinds(annotation: Any) -> tuple[str, ...]:
    """The values of `kind` that select this schema."""
    field = fields(annotation).get("kind")
    return get_args(field.annotation) if field and get_origin(field.annotation) is Literal else ()


def member(annotation: Any, key: str | int) -> Any:
    """The type of one field, item or entry."""
    if known := fields(annotation):
        return known[key].annotation if key in known else Any
    arguments = get_args(annotation)
    if get_origin(annotation) is tuple and isinstance(key, int) and Ellipsis not in arguments:
        return arguments[key] if key < len(arguments) else Any
    if get_origin(annotation) is dict:
        return arguments[1]
    return arguments[0] if get_origin(annotation) in (list, tuple) else Any


def shape(annotation: Any) -> str:
    """The JSON type that stands for this one, in words."""
    plain = bare(annotation)
    if get_origin(plain) is Literal:
        return _SHAPES[type(get_args(plain)[0])]
    return "an object" if fields(plain) else _SHAPES.get(get_origin(plain) or plain, "null")
