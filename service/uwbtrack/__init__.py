"""Real-time tracking for UWB indoor positioning: load a model, make a tracker, feed it readings."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uwbtrack.errors import InputError, UwbtrackError
    from uwbtrack.formats.logs import read_log
    from uwbtrack.formats.range_logs import read_anchors, read_ranges
    from uwbtrack.ranging.anchors import Anchors
    from uwbtrack.ranging.records import Ranges
    from uwbtrack.ranging.tracker import RangeTracker
    from uwbtrack.tracking.model import RoomModel, load_model
    from uwbtrack.tracking.records import Estimate, Estimates, Readings
    from uwbtrack.tracking.tracker import Tracker

__all__ = [
    "Anchors",
    "Estimate",
    "Estimates",
    "InputError",
    "RangeTracker",
    "Ranges",
    "Readings",
    "RoomModel",
    "Tracker",
    "UwbtrackError",
    "load_model",
    "read_anchors",
    "read_log",
    "read_ranges",
]

_HOMES = (
    *("errors", "tracking.records", "tracking.model", "formats.logs", "tracking.tracker"),
    *("formats.range_logs", "ranging.tracker"),
)


def __getattr__(name: str) -> object:
    # Imported on first use, so that `uwbtrack --help` does not wait for NumPy and Numba.
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"uwbtrack.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'uwbtrack' has no attribute {name!r}")
