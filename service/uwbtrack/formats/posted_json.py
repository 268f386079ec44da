"""What posted JSON may say beside `tag`, `t`, `x`, `y` and `z`: a time under another name, or a unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from uwbtrack.formats.items import Reading
from uwbtrack.formats.options import METRES_PER_UNIT
from uwbtrack.formats.posted_times import read_times
from uwbtrack.formats.tables.heading import stated_units
from uwbtrack.formats.tables.names import parse_name, rank_as
from uwbtrack.tracking.records import Readings

UNIT_KEYS = ("unit", "units", "time_unit", "timeUnit")

_OWN_KEYS = {"tag", "t", "x", "y", "z"}
_MOST_KEYS = 1000


def apply_other_keys(readings: Sequence[Reading], records: Sequence[Mapping[str, Any]]) -> dict[int, str]:
    """Amend each reading from its record, and return the reason for each that must be rejected."""
    keys = set().union(*(record.keys() for record in records if len(record) < _MOST_KEYS)) - _OWN_KEYS
    time_units = _apply_units(readings, records) if keys & set(UNIT_KEYS) else {}
    ranks = {key: rank_as("t", parse_name(key)) for key in sorted(keys)[:_MOST_KEYS]}
    ranked = sorted((rank, key) for key, rank in ranks.items() if rank is not None)
    groups: dict[tuple[str, str | None], dict[int, str]] = {}
    for index, (reading, record) in enumerate(zip(readings, records, strict=True) if ranked or time_units else ()):
        if reading.t is None:
            key = next((key for _, key in ranked if _text(record.get(key))), None)
            if key and (cell := _time_cell(record, key)):
                groups.setdefault((key[:40], parse_name(key).unit or time_units.get(index)), {})[index] = cell
        elif time_units.get(index, "s") != "s":
            groups.setdefault(("t", time_units[index]), {})[index] = str(reading.t)
    faults: dict[int, str] = {}
    for (key, unit), cells in groups.items():
        own = [readings[index] for index in cells]
        x, y = np.array([[reading.x for reading in own], [reading.y for reading in own]])
        untimed = Readings(np.array([str(reading.tag) for reading in own], object), np.zeros(len(x), np.int64), x, y, x)
        times, reasons = read_times(list(cells.values()), key, unit, untimed, lone_is_seconds=False)
        for reading, t in zip(own, times, strict=True):
            reading.t = t
        faults |= {index: reasons[number] for number, index in enumerate(cells) if number in reasons}
    return faults


def _apply_units(readings: Sequence[Reading], records: Sequence[Mapping[str, Any]]) -> dict[int, str]:
    """Bring the lengths to metres, and return the unit of time of each reading that states one."""
    time_units, meanings = {}, dict[str, dict[str, set[str]]]()
    for index, (reading, record) in enumerate(zip(readings, records, strict=True)):
        said = "; ".join(f"{key} {_text(record[key])[:30]}" for key in UNIT_KEYS if key in record)
        if said not in meanings:
            meanings[said] = stated_units(said.split("; "))
        if units := meanings[said].get("x"):
            per_metre = 1 / METRES_PER_UNIT[min(units)]
            reading.x, reading.y, reading.z = (
                reading.x / per_metre,
                reading.y / per_metre,
                reading.z and reading.z / per_metre,
            )
        if units := meanings[said].get("t"):
            time_units[index] = min(units)
    return time_units


def _time_cell(record: Mapping[str, Any], key: str) -> str:
    cell, date = _text(record[key]), _text(record.get("date"))
    if parse_name(key).key == "date":
        # A day with no time of day says less than the arrival time does.
        return cell if ":" in cell or (cell.replace(".", "", 1).isdecimal() and len(cell) > 8) else ""
    return f"{date} {cell}" if date and ":" in cell[:3] else cell


def _text(value: Any) -> str:
    if isinstance(value, msgspec.Raw):
        text = bytes(value)[:100].decode(errors="replace")
        return "" if text == "null" else text.strip('"').replace("\\/", "/").strip()
    return "" if value is None else str(value)[:100].strip()
