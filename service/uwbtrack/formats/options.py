"""What a user can say about a file, where the file does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

METRES_PER_UNIT = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
TIME_UNITS = ("s", "ms", "us", "ns", "ticks", "min", "h", "days")
FIELDS = ("tag", "t", "x", "y", "z", "true_x", "true_y", "anchor", "range", "true_z")
RANGE_FIELDS = ("seq", "tag", "t", "anchor", "range")  # Those of an export.


@dataclass(frozen=True)
class ReadOptions:
    """Anything left out is worked out from the file. `columns` maps a field to a name, or a number from 1."""

    unit: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    flag_prefix: str = "--"  # How messages spell the options that differ from file to file.
    rate: float | None = None
    body: str | None = None
    up: str | None = None
    timezone: str | None = None
