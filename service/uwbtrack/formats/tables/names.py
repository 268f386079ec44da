"""What a column's name means: the field that it holds, and the unit that it states."""

import re
from functools import lru_cache
from typing import NamedTuple

from uwbtrack.formats.options import METRES_PER_UNIT, TIME_UNITS

_UNITS = {
    "m": "m meter meters metre metres",
    "dm": "dm decimeters decimetres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "ft": "ft foot feet",
    "in": "inch inches",
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs milli millis millisec millisecond milliseconds",
    "us": "us µs μs usec usecs micros microsec microsecond microseconds",
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    "ticks": "ticks",
    "min": "min mins minutes",
    "h": "h hours",
    "days": "days",
}
UNIT_WORDS = {word: unit for unit, words in _UNITS.items() for word in words.split()}
POZYX = "datacoordinates"
POSITION_WORDS = "pos position coordinate coordinates coord coords loc location measured meas uwb p"
TRUTH_WORDS = "true truth groundtruth gt reference ref real actual surveyed survey mocap"
_ANCHOR = "anchor anchorid anchorname anchoraddress anchorno aid ancid beacon beaconid macaddress address addr"
ANCHOR_NAMES = tuple(_ANCHOR.split())
# A column that is named by its unit alone, such as `millis`.
ELAPSED = "elapsed"


def _spellings(axis: str, words: str) -> list[str]:
    return [name for word in words.split() for name in (word + axis, axis + word)]


_TAG = "tag tagid tagname tagindicator tagno device deviceid node nodeid providerid mac point id name"
_TIME = (
    f"t timestamp time datetime ts stamp epoch unixtime {ELAPSED} timestamps epochtime unix unixts utc utctime "
    "localtime timelocal elapsedtime sampletime uptime timestampgenerated measuredat recordedat observedat "
    "createdat at date"
)
# In order of preference. `raw_x` leads because in an export `x` is the estimate, not the reading.
SPELLINGS = {
    "tag": _TAG.split(),
    "t": _TIME.split(),
    **{axis: [*_spellings(axis, "raw"), axis, *_spellings(axis, f"{POSITION_WORDS} {POZYX}")] for axis in "xy"},
    "z": ["z", *_spellings("z", f"{POSITION_WORDS} {POZYX}")],
    **{f"true_{axis}": _spellings(axis, TRUTH_WORDS) for axis in "xy"},
    "date": ["date"],
    "frame": ["frame", "frames", "frameno", "framenumber", "frameindex", "sample", "sampleno", "sampleindex"],
    "success": ["success"],
}
for _axis in "xyz":
    SPELLINGS[_axis].append(f"t{_axis}")  # A translation, as TUM and Vicon call it.
_RANKS = {field: {key: rank for rank, key in enumerate(keys)} for field, keys in SPELLINGS.items()}
_MEASURES = {key for field in ("t", "x", "y", "z", "true_x", "true_y") for key in SPELLINGS[field]}
_ENDINGS = {"t": ("stamp", "datetime"), "tag": ("childframeid",)}
_SUFFIXES = sorted(UNIT_WORDS.keys() - {"s", "h"}, key=len, reverse=True)


class Name(NamedTuple):
    """`Pos X (mm)` has the key `posx` and the unit `mm`."""

    key: str
    unit: str | None


@lru_cache(maxsize=4096)
def _parse_name(cell: str) -> Name:
    text = re.sub(r"(?<=[(\[])in(?=[)\]])", "inch", cell.lower())
    text = re.sub(r"(at )?\b[\d.]+ ?(hz|fps)\b", "", text)
    words = re.findall(r"[^\W_]+", text)
    words = words[: words.index("since", 1)] if "since" in words[1:] else words
    words = words[:1] + [word for word in words[1:] if word != "utc"]
    units = [i for i, word in enumerate(words) if word in UNIT_WORDS and (i or len(word) > 1)]
    if len(units) == 1:
        unit, at = UNIT_WORDS[words[units[0]]], units[0]
        rest = words[: at - (at > 1 and words[at - 1] == "in")] + words[at + 1 :]
        return Name("".join(rest) or (ELAPSED if unit in TIME_UNITS[:5] else words[0]), unit)
    if (key := "".join(words)) not in _MEASURES and not units:
        for suffix in _SUFFIXES:
            if key.endswith(suffix) and (stem := key.removesuffix(suffix)) in _MEASURES:
                return Name(stem, UNIT_WORDS[suffix])
    return Name(key, None)


def parse_name(cell: str) -> Name:
    return _parse_name(cell[:200])


def rank_as(field: str, name: Name) -> int | None:
    """Return how usual a name is for a field, with 0 the most usual, or None if it does not name the field."""
    if name.unit and name.unit not in (TIME_UNITS if field == "t" else METRES_PER_UNIT):
        return None
    return _RANKS[field].get(name.key, len(_RANKS[field]) if name.key.endswith(_ENDINGS.get(field, ())) else None)


def names_field(field: str, cell: str) -> bool:
    return rank_as(field, parse_name(cell)) is not None


def split_words(text: str) -> list[str]:
    """Split at marks, at digits and within camel case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
