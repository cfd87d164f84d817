"""A file as it was posted."""

from typing import NamedTuple

from ergatic.errors import InvalidRequest


class Upload(NamedTuple):
    name: str
    content: bytes


def fault_at(name: str, line: int, complaint: str) -> InvalidRequest:
    """The error for one line of a file."""
    return InvalidRequest(f"{name}, line {line}: {complaint}", "/file")
