"""Finds the records in a JSON document: in arrays, in columns, in several lists, or under their tags.

Nested keys become names such as `data.coordinates.x`. A record inherits what the objects around it say and it does not.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any

from uwbtrack.formats.devices.sewio import flatten_update
from uwbtrack.formats.tables.bodies import PLACE_WORDS, WRAPPER_WORDS
from uwbtrack.formats.tables.names import TRUTH_WORDS, names_field, parse_name, split_words
from uwbtrack.formats.tables.table import KEY_COLUMN

Record = dict[str, str] | list[str]

_ATTRIBUTE_WORDS = {*PLACE_WORDS, *WRAPPER_WORDS, *TRUTH_WORDS.split(), "raw", "ground", "geometry", "properties"}
_LIST_WORDS = (
    "readings data records positions locations samples items results rows log logs messages points values events "
    "tags track tracks history entries measurements payload list features frames path trajectory result updates"
)


class _Content(IntEnum):
    NOTHING = 0
    POSITIONS = 1
    READINGS = 2


class _OneOfSeveral(str):
    """A key that tells its records from others', so a key further in adds to it and does not replace it."""


class RecordFinder:
    """`left_out` collects the keys of lists that hold no readings."""

    def __init__(self, chosen: Mapping[str, str]) -> None:
        self.left_out: dict[str, None] = {}
        self._chosen = {parse_name(name).key: field for field, name in chosen.items()}
        self._role = lru_cache(maxsize=4096)(self._find_role)

    def records(self, value: Any, inherited: dict[str, str]) -> Iterator[Record]:
        if isinstance(value, dict):
            yield from self._in_object(value, inherited)
        elif not isinstance(value, list):
            yield {}
        elif value and not isinstance(value[0], dict | list):
            yield [inherited[KEY_COLUMN], *map(_text, value)] if KEY_COLUMN in inherited else list(map(_text, value))
        else:
            for item in value:
                yield from self.records(item, inherited)

    def _in_object(self, value: dict[str, Any], inherited: dict[str, str]) -> Iterator[Record]:
        nested = {key: item for key, item in value.items() if isinstance(item, dict | list)}
        own = (nested and flatten_update(value)) or dict(_flatten(value, ""))
        if not nested or (self._has(own, "x") and not self._has_lists_of_readings(nested)):
            yield self._merged(inherited, own)
            return
        if columns := self._columns(value):
            context = self._merged(inherited, dict(_flatten({k: v for k, v in value.items() if k not in columns}, "")))
            for row in zip(*columns.values(), strict=False):
                yield self._merged(context, dict(zip(columns, map(_text, row), strict=True)))
            return
        contents = {key: self._content(item) for key, item in nested.items()}
        lists = [key for key, item in nested.items() if isinstance(item, list) and item and isinstance(item[0], dict)]
        if best := max(contents.values()):
            holders = [key for key, content in contents.items() if content == best]
        elif self._has(own, "t") or not lists:
            yield self._merged(inherited, own)
            return
        else:
            holders = lists  # Nothing here has a usual name. The error about that will list the names in these.
        self.left_out |= dict.fromkeys(key for key in nested if key not in holders and (contents[key] or key in lists))
        rest = dict(_flatten({key: item for key, item in value.items() if not contents.get(key)}, ""))
        context = {name: cell for name, cell in self._merged(inherited, rest).items() if self._role(name) != "x"}
        for key in holders:
            yield from self.records(value[key], self._under_key(context, key, len(holders)))

    def _under_key(self, context: dict[str, str], key: str, siblings: int) -> dict[str, str]:
        if key.lower() in _LIST_WORDS.split() or (siblings == 1 and self._has(context, "tag")):
            return context
        is_named = any(parse_name(name).key.startswith("tag") for name in context)
        kept = {name: cell for name, cell in context.items() if is_named or self._role(name) != "tag"}
        name = f"{outer}/{key}" if isinstance(outer := context.get(KEY_COLUMN), _OneOfSeveral) else key
        return kept | {KEY_COLUMN: _OneOfSeveral(name) if siblings > 1 or name != key else name}

    def _merged(self, inherited: dict[str, str], own: dict[str, str]) -> dict[str, str]:
        if not inherited:
            return own
        roles = set(map(self._role, own)) - {None}
        return own | {
            name: cell for name, cell in inherited.items() if name not in own and self._role(name) not in roles
        }

    def _columns(self, value: dict[str, Any]) -> dict[str, list[Any]]:
        """Return an object's arrays, if they are the columns of a table. pandas also writes them as objects."""
        if isinstance(names := value.get("columns"), list) and isinstance(rows := value.get("data"), list):
            rows = [row for row in rows if isinstance(row, list)]
            return {_text(name): [row[i] if i < len(row) else None for row in rows] for i, name in enumerate(names)}
        x = next((item for key, item in value.items() if self._role(key) == "x"), None)
        if not isinstance(x, dict | list):
            return {}
        alike = {key: item for key, item in value.items() if type(item) is type(x) and len(item) == len(x)}
        return {key: list(item.values() if isinstance(item, dict) else item) for key, item in alike.items()}

    def _content(self, value: Any) -> _Content:
        if isinstance(value, list):
            if value and isinstance(value[0], list) and len(value[0]) > 2 and isinstance(value[0][-1], str):
                return _Content.POSITIONS
            best = _Content.NOTHING
            for item in value:
                if (best := max(best, self._content(item))) == _Content.READINGS:
                    break
            return best
        if not isinstance(value, dict):
            return _Content.NOTHING
        names = flatten_update(value) or value | dict(_flatten(value, ""))
        inner = (
            _Content.POSITIONS
            if self._has(names, "x")
            else max(map(self._content, value.values()), default=_Content.NOTHING)
        )
        return _Content.READINGS if inner and self._has(names, "t") else inner

    def _has_lists_of_readings(self, nested: dict[str, Any]) -> bool:
        return any(isinstance(item, list) and self._content(item) == _Content.READINGS for item in nested.values())

    def _has(self, names: Mapping[str, Any], role: str) -> bool:
        return role in map(self._role, names)

    def _find_role(self, name: str) -> str | None:
        if (field := self._chosen.get(parse_name(name).key)) is not None:
            return field
        *path, last = name.split(".")
        words = {word for part in path for word in split_words(part)}
        if words <= _ATTRIBUTE_WORDS and (names_field("x", last) or names_field("true_x", last)):
            return "x"
        return next(
            (field for field in ("t", "tag") if names_field(field, name if words - _ATTRIBUTE_WORDS else last)), None
        )


def _flatten(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, _text(value)
        elif 2 <= len(value) <= 3 and key.lower() in PLACE_WORDS and all(isinstance(item, str) for item in value):
            yield from ((f"{prefix}{key}.{axis}", item) for axis, item in zip("xyz", value, strict=False))


def _text(value: Any) -> str:
    return "" if value is None else str(value)
