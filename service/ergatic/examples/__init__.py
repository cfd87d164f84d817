"""Ready requests, shipped in the wheel: one JSON file each, beside this module."""

import json
from functools import cache
from importlib.resources import files

from ergatic_schemas.operations import Example


@cache
def all_examples() -> dict[str, Example]:
    """Name → example, in order of name."""
    texts = {
        file.name.removesuffix(".json"): file.read_text(encoding="utf-8")
        for file in files(__name__).iterdir()
        if file.name.endswith(".json")
    }
    return {name: Example(name=name, **json.loads(texts[name])) for name in sorted(texts)}
