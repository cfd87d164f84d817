"""A request written in YAML 1.2, in which 1e-9 is a number and `off` is a name."""

from pydantic_core import PydanticSerializationError, to_json
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.reader import ReaderError

from ergatic.errors import MalformedBody


def yaml_as_json(content: bytes) -> bytes:
    try:
        return to_json(YAML(typ="safe", pure=True).load(content))
    except ReaderError as fault:
        raise MalformedBody(f"The file is not text at position {fault.position}. Save it as UTF-8.") from None
    except (YAMLError, PydanticSerializationError, ValueError, TypeError, RecursionError) as fault:
        raise MalformedBody(f"The file is not YAML: {' '.join(str(fault).split())}") from None


def is_yaml(name: str, content: bytes) -> bool:
    """By the name's ending, or else by not opening with a brace in any Unicode encoding."""
    if name.lower().endswith((".json", ".yaml", ".yml")):
        return not name.lower().endswith(".json")
    return not content.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")
