"""A room's tracker: readings of any number of tags in, one estimate for each out."""

import numpy as np

from uwbtrack.estimation.names import FilterName, check_filter_name
from uwbtrack.tracking.loop import blank_records, track_records
from uwbtrack.tracking.model import RoomModel, load_model
from uwbtrack.tracking.ordering import are_new_and_in_order, tracking_order
from uwbtrack.tracking.plain import PLAIN_STATE, PlainRules, new_plain_states, plain_rules, track_plain
from uwbtrack.tracking.records import SECOND, Estimate, Estimates, Readings
from uwbtrack.tracking.rules import rules_for
from uwbtrack.tracking.smoothing import track_and_smooth
from uwbtrack.tracking.state import TAG_STATE
from uwbtrack.tracking.tags import TagTable, new_states


class Tracker:
    """Tracks tags with a room's model, or with the generic one. Use it from one thread at a time.

    `filter` replaces the model's own filter. `plain` is the paper's single recursion, with no motion modes.
    """

    def __init__(
        self, model: RoomModel | None = None, *, filter: FilterName | None = None, plain: bool = False
    ) -> None:
        check_filter_name(filter)
        self.model = model or load_model()
        self._rules = (plain_rules if plain else rules_for)(self.model, filter or self.model.filter)
        self._tags = TagTable(PLAIN_STATE if plain else TAG_STATE)
        self._seq = 0
        self._arrival_us = 0

    def update(self, tag: str, t: float, x: float, y: float, z: float | None = None) -> Estimate | None:
        """Track one reading. A repeat of the tag's latest time changes nothing, and gives None."""
        return next(iter(self.track(Readings.of(tag, t, x, y, z))), None)

    def track(self, readings: Readings, *, arrival: float | None = None) -> Estimates:
        """Track a batch, sorted by time per tag and without its repeats.

        For a live source, `arrival` is the epoch time at which the batch came. It helps to tell a backlog
        from a clock that was set back.
        """
        return self._track(readings, arrival, smooth=False)

    def smooth(self, readings: Readings) -> Estimates:
        """Track a recording, and then improve each estimate with the readings that came after it."""
        return self._track(readings, None, smooth=True)

    def _add(self, names: list[str]) -> None:
        make_states = new_plain_states if isinstance(self._rules, PlainRules) else new_states
        self._tags.add(names, make_states(len(self._tags), len(names)))

    def _track(self, readings: Readings, arrival: float | None, smooth: bool) -> Estimates:
        self._arrival_us = max(self._arrival_us + 1, round((arrival or 0) * SECOND))
        arrivals = np.full(len(readings), self._arrival_us)
        rows, states = self._tags.rows(readings.tag.tolist(), self._add), self._tags.states
        order = tracking_order(rows, readings.t_us, arrivals)
        rows, readings, live = rows[order], readings[order], states["live"]
        if (repeats := live["t"][rows] == readings.t_us).any():
            new = ~(repeats & (live["readings"][rows] > 0))
            rows, readings = rows[new], readings[new]
        records = blank_records(readings, arrivals[: len(rows)], self._seq)
        if isinstance(self._rules, PlainRules):
            track_plain(states, rows, records, self._rules, smooth)
        elif smooth:
            track_and_smooth(states, rows, records, self._rules, self.model)
        else:
            track_records(states, rows, records, self._rules)
        self._seq += len(records)
        return Estimates(readings.tag, records)


def warm_kernel() -> None:
    """Compile the tracker, or load it from the cache, so that the first reading does not wait for that."""
    Tracker().update("warm", 0, 0, 0)
    are_new_and_in_order(new_states(0, 1), np.zeros(1, np.int64), np.zeros(1, np.int64))
