"""The states of a plant: "all working", "failed: pump", "failed: pump*2, valve", …

A state's position is a mixed-radix number whose digits count the failed units, the first component's lowest.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence

from ergatic.chain.states import StateNames
from ergatic.models.plant import Group

_ALL_WORKING = "all working"
_PREFIX = "failed: "
_PLAIN_NAME = re.compile(r'[^,*"\s]([^,*"]*[^,*"\s])?')
_ITEM = re.compile(r'("(?:[^"\\]|\\.)*"|[^,*"]+)(?:\*([1-9][0-9]{0,17}))?(?:, ?(?!\Z)|\Z)')


class PlantStates(StateNames):
    def __init__(self, groups: Sequence[Group]) -> None:
        self._counts = [group.count for group in groups]
        self._names = [_quoted(group.name) for group in groups]
        self._places = {name: place for place, name in enumerate(self._names)}

    def __len__(self) -> int:
        return math.prod(count + 1 for count in self._counts)

    def __getitem__(self, position: int) -> str:
        items, rest = "", int(position)
        for place, count in enumerate(self._counts):
            rest, failed = divmod(rest, count + 1)
            items += self._item(place, failed)
        return _name(items)

    def __iter__(self) -> Iterator[str]:
        half = len(self._counts) // 2
        early = self._all_items(range(half))
        late = self._all_items(range(half, len(self._counts)))
        return (_name(first + second) for second in late for first in early)

    def find(self, name: str) -> int | None:
        failed = self.failed_units(name)
        if failed is None:
            return None
        position = 0
        for count, digit in zip(self._counts[::-1], failed[::-1], strict=True):
            position = position * (count + 1) + digit
        return position

    def failed_units(self, name: str) -> list[int] | None:
        """How many units of each component have failed in the named state, which may be in any order."""
        failed = [0] * len(self._counts)
        if name == _ALL_WORKING:
            return failed
        if not name.startswith(_PREFIX):
            return None
        start = len(_PREFIX)
        while match := _ITEM.match(name, start):
            place, units = self._places.get(match[1]), int(match[2] or 1)
            if place is None or failed[place] or units > self._counts[place]:
                return None
            failed[place], start = units, match.end()
        return failed if any(failed) and start == len(name) else None

    def _item(self, place: int, failed: int) -> str:
        if failed == 0:
            return ""
        return f", {self._names[place]}" + (f"*{failed}" if failed > 1 else "")

    def _all_items(self, places: range) -> list[str]:
        listed = [""]
        for place in places:
            items = (self._item(place, failed) for failed in range(self._counts[place] + 1))
            listed = [before + item for item in items for before in listed]
        return listed


def _name(items: str) -> str:
    return _PREFIX + items[2:] if items else _ALL_WORKING


def _quoted(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else json.dumps(name, ensure_ascii=False)
