"""A multipart form → the JSON form of the same request: `file` parts become `files`."""

import base64
import io
from typing import Any

from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from ergatic import budget
from ergatic.errors import InvalidRequest, MalformedBody, TooLarge, child, suggestion
from ergatic.formats.json_body import read_json

_MOST_PARTS = 100
_PARTS = ("file", "options")
_HOW = "Send multipart/form-data with a `file` part, as curl -F file=@NAME does."


def read_form(body: bytes, content_type: str) -> dict[str, object]:
    files = []
    request: dict[str, object] = {}
    for name, file_name, content in _parts(body, content_type):
        if name == "file":
            encoded = base64.b64encode(content).decode()
            files.append({"name": file_name or "file", "content": encoded, "encoding": "base64"})
        elif name != "options":
            hint = suggestion(name, _PARTS)
            raise InvalidRequest(f"The form has an unknown part {name!r}. {hint}", child("", name))
        elif content.strip():
            request["options"] = _options(content)
    if not files:
        raise InvalidRequest(f"The form holds no file. {_HOW}", "/file")
    return {"files": files, **request}


def _options(content: bytes) -> object:
    try:
        return read_json(content)
    except MalformedBody as error:
        raise MalformedBody(f"In the part `options`: {error.detail}", "/options") from None


def _parts(body: bytes, content_type: str) -> list[tuple[str, str, bytes]]:
    """The name, the file name and the content of each part."""
    found: list[Any] = []
    ended: list[bool] = []

    def keep(part: object) -> None:
        budget.checkpoint()
        if len(found) == _MOST_PARTS:
            raise TooLarge(f"The form has more than {_MOST_PARTS} parts. Send fewer files.")
        found.append(part)

    try:
        boundary = parse_options_header(content_type)[1].get(b"boundary")
        parser = FormParser(
            "multipart/form-data",
            keep,
            keep,
            lambda: ended.append(True),
            boundary,
            config={"MAX_MEMORY_FILE_SIZE": len(body)},
        )
        parser.write(body)
    except (FormParserError, ValueError):
        ended.clear()
    if not ended:
        raise MalformedBody(f"The multipart body is broken or cut short. {_HOW}")
    return [_contents(part) for part in found]


def _contents(part: Any) -> tuple[str, str, bytes]:
    name = (part.field_name or b"").decode(errors="replace")
    if isinstance(file := getattr(part, "file_object", None), io.BytesIO):
        return name, (part.file_name or b"").decode(errors="replace"), file.getvalue()
    return name, "", part.value or b""
