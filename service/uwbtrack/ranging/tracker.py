"""A room's tracker for ranges: ranges of any number of tags in, an estimate for each tag and time out."""

from collections.abc import Mapping

import numpy as np

from uwbtrack.arrays import Integers, Names, Records
from uwbtrack.errors import InputError
from uwbtrack.estimation.names import FilterName, check_filter_name
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.loop import track_ranges
from uwbtrack.ranging.model import RangeModel
from uwbtrack.ranging.ordering import range_order
from uwbtrack.ranging.records import Ranges, range_records
from uwbtrack.ranging.rules import range_rules
from uwbtrack.ranging.smoothing import smooth_ranges
from uwbtrack.ranging.state import RANGE_STATE, new_range_states
from uwbtrack.tracking.model import RoomModel, load_model
from uwbtrack.tracking.records import SECOND, Estimate, Estimates
from uwbtrack.tracking.tags import TagTable
from uwbtrack.wording import listed


class RangeTracker:
    """Tracks tags from their distances to anchors. Use it from one thread at a time.

    Give the anchors, a model that was calibrated on ranges, or both: `anchors` then replace the model's.
    """

    def __init__(
        self, anchors: Anchors | None = None, model: RoomModel | None = None, *, filter: FilterName | None = None
    ) -> None:
        check_filter_name(filter)
        self.model = model or load_model()
        if (layout := anchors or RangeModel.checked(self.model).layout) is None:
            raise InputError("ranges need anchors; give them, or a model that was calibrated on ranges")
        if problem := layout.geometry_problem():
            raise InputError(problem)
        self.anchors = layout
        self._ids = {name: number for number, name in enumerate(layout.names)}
        self._rules = range_rules(self.model, layout, self._ids, filter or self.model.filter)
        self._tags = TagTable(RANGE_STATE)
        self._seq = 0
        self._arrival_us = 0

    def update(self, tag: str, t: float, ranges: Mapping[str, float]) -> Estimate | None:
        """Track a tag's ranges of one time, by anchor. There is no estimate until three anchors have been heard."""
        return next(iter(self.track(Ranges.of(tag, t, list(ranges), list(ranges.values())))), None)

    def track(self, ranges: Ranges, *, arrival: float | None = None) -> Estimates:
        """Track a batch, sorted by time per tag and without its repeats. `arrival` is as for `Tracker.track`."""
        tags, rows, records = self._prepare(ranges, arrival)
        tracked = track_ranges(self._tags.states, rows, records, self._rules)
        return self._numbered(tags[tracked.sources], tracked.estimates)

    def smooth(self, ranges: Ranges) -> Estimates:
        """Track a recording, and then improve each estimate with the ranges that came after it."""
        tags, rows, records = self._prepare(ranges, None)
        tracked = smooth_ranges(self._tags.states, rows, records, self._rules)
        return self._numbered(tags[tracked.sources], tracked.estimates)

    def _prepare(self, ranges: Ranges, arrival: float | None) -> tuple[Names, Integers, Records]:
        anchors = self._anchor_ids(ranges.anchor.tolist())
        self._arrival_us = max(self._arrival_us + 1, round((arrival or 0) * SECOND))
        rows = self._tags.rows(ranges.tag.tolist(), self._add)
        order = range_order(rows, ranges.t_us, anchors, np.zeros(len(rows), np.int64))
        ranges = ranges[order]
        return ranges.tag, rows[order], range_records(ranges, anchors[order], self._arrival_us)

    def _anchor_ids(self, names: list[str]) -> Integers:
        try:
            return np.fromiter(map(self._ids.__getitem__, names), np.int64, len(names))
        except KeyError:
            unknown = listed(sorted(set(names) - self._ids.keys()))
            raise InputError(f"there is no anchor {unknown}; the anchors are {listed(self._ids)}") from None

    def _add(self, names: list[str]) -> None:
        self._tags.add(names, new_range_states(len(self._tags), len(names)))

    def _numbered(self, tags: Names, records: Records) -> Estimates:
        records["seq"] = np.arange(self._seq + 1, self._seq + 1 + len(records))
        self._seq += len(records)
        return Estimates(tags, records)


def warm_range_kernel() -> None:
    """Compile the tracker, or load it from the cache, so that the first range does not wait for that."""
    RangeTracker(Anchors.of({"a": (0, 0), "b": (1, 0), "c": (0, 1)})).update("warm", 0, {"a": 1})
