"""The backward pass over recorded tracks.

The live filter runs first. Hindsight then revises which mode a tag was in at each reading, and so which readings
were outliers. With those settled the model is linear, and one smoother runs over it.
"""

import math

import numpy as np

from uwbtrack.arrays import Flags, Floats, Integers, Records, take
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.per_mode import load, store, total
from uwbtrack.estimation.smoother import STAGE, smooth_axis
from uwbtrack.tracking.filtering import STEP
from uwbtrack.tracking.loop import track_records
from uwbtrack.tracking.model import RoomModel, Smoothing
from uwbtrack.tracking.motion import MOVES, REST, START_SPEEDS
from uwbtrack.tracking.ordering import tracks_in_order
from uwbtrack.tracking.reacquisition import CONFIRMED
from uwbtrack.tracking.records import OK, START
from uwbtrack.tracking.reporting import Motion, report
from uwbtrack.tracking.rules import Rules, for_motion_modes

_SURELY_AT_REST = 0.8
_MOST_SHARPENING = 1.0  # In standard deviations of the estimate.
_KEPT_NOISE = 0.85


def track_and_smooth(states: Records, rows: Integers, records: Records, rules: Rules, model: RoomModel) -> None:
    """Track the records as `track_records` does, and then rewrite their estimates with hindsight."""
    Hindsight(states, rows, records, rules).write(model.delay, for_motion_modes(model).smoothing)


class Hindsight:
    """Tracks records once, and can then smooth them with any settings.

    A node is a reading that went through the filter or began a track. The others repeated a position or had no fix.
    """

    def __init__(self, states: Records, rows: Integers, records: Records, rules: Rules) -> None:
        self._records, self._rules = records, rules
        steps = np.zeros(len(records), STEP)
        track_records(states, rows, records, rules, steps)
        self._order = order = tracks_in_order(records)
        is_first = np.diff(records["tag_id"][order], prepend=-1) != 0
        self._is_node = steps["filtered"][order].astype(bool) | (records["status"][order] == START)
        self._tags = np.cumsum(is_first)
        nodes = order[self._is_node]
        self._steps = take(steps, nodes)
        restarts = records["status"][nodes] == START
        self._begins = restarts | (np.diff(records["tag_id"][nodes], prepend=-1) != 0)
        _revise_modes(self._steps, self._begins)
        for last in np.flatnonzero(restarts & (self._steps["agreeing"] > 1)).tolist():
            self._begin_earlier(nodes, last)

    def write(self, delay: float, settings: Smoothing) -> None:
        """A source that lags shows where the tag is now only `delay` later, so each estimate is taken from then."""
        if len(self._steps):
            x, y = (smooth_axis(self._stages(axis, settings.agility)) for axis in range(2))
            frozen = self._rules.frozen_at_rest * self._steps["weights"][:, REST] * self._steps["noise"].T
            x[:, 2], y[:, 2] = x[:, 2] + frozen[0], y[:, 2] + frozen[1]
            clock = np.cumsum(np.where(self._begins, 0, self._steps["interval"]))
            rows, before, times = self._moments(clock)
            times += (delay + settings.shift) * self._is_confirmed()[before]
            _report_at(self._records, rows, before, times, clock, self._begins, x, y, settings.blur, self._rules)

    def _begin_earlier(self, nodes: Integers, last: int) -> None:
        """The track moved to outliers that agreed. In hindsight they were right, and it began with the first."""
        first = last
        while first > last + 1 - self._steps["agreeing"][last] and not self._begins[first - 1]:
            first -= 1
        self._steps["weights"][first:last], self._steps["outliers"][first:last] = self._steps["weights"][last], 0
        self._steps["noise"][first:last] = self._steps["noise"][first]
        self._records["status"][nodes[first : last + 1]] = OK
        self._begins[last], self._begins[first], self._records["status"][nodes[first]] = False, True, START

    def _is_confirmed(self) -> Flags:
        """Mark the nodes of tracks that are long enough to have a velocity."""
        tracks = np.cumsum(self._begins)
        return np.asarray(np.bincount(tracks)[tracks] >= CONFIRMED)

    def _stages(self, axis: int, agility: float) -> Records:
        steps, stages, intensities = self._steps, np.zeros(len(self._steps), STAGE), self._rules.intensities
        outlier = np.vecdot(steps["weights"], steps["outliers"]) * ~self._begins
        moves = steps["weights"][:, REST] < _SURELY_AT_REST
        stages["begins"], stages["interval"], stages["kept_error"] = (
            self._begins,
            steps["interval"],
            steps["kept_error"],
        )
        stages["kept_velocity"] = moves
        stages["intensity"] = moves * agility * (steps["weights"] @ (MOVES * intensities))
        stages["spread"] = np.where(moves, steps["spread"][:, axis], intensities[REST] * steps["interval"])
        inlier = np.maximum(1e-9, 1 - outlier)
        stages["reading"], stages["white"] = steps["reading"][:, axis], steps["noise"][:, axis] / inlier**4
        stages["correlated"] = self._rules.correlated * steps["noise"][:, axis]
        stages["first_velocity_variance"] = steps["weights"] @ np.square(START_SPEEDS)
        return stages

    def _moments(self, clock: Floats) -> tuple[Integers, Integers, Floats]:
        """Return the rows to rewrite, the node at or before each, and its time on the filter's own clock.

        A reading with no fix is placed between its neighbours. At the end of a track it keeps its live estimate.
        """
        before, t = np.cumsum(self._is_node) - 1, self._records["t_us"][self._order]
        after, node_t = np.minimum(before + 1, len(clock) - 1), t[self._is_node]
        own = (before >= 0) & (self._tags == self._tags[self._is_node][before])
        wanted = self._is_node | (own & (after > before) & ~self._begins[after])
        shares = (t - node_t[before]) / np.maximum(1, node_t[after] - node_t[before])
        return self._order[wanted], before[wanted], (clock[before] + shares * (clock[after] - clock[before]))[wanted]


@compiled
def _revise_modes(steps: Records, begins: Flags) -> None:
    """Replace the modes' weights with those given all readings, by Kim's approximation.

    The noise is learned some readings after it rises, so a rise is carried back as well.
    """
    for k in range(len(steps) - 2, -1, -1):
        if not begins[k + 1]:
            later, weights = steps[k + 1], load(steps[k]["weights"])
            entry, leave = load(later["entry"]), later["leave"]
            ratios = load(later["weights"]) / ((1 - leave) * weights + leave * entry)
            store(steps[k]["weights"], weights * ((1 - leave) * ratios + leave * total(entry * ratios)))
            for axis in range(2):
                steps[k]["noise"][axis] = max(steps[k]["noise"][axis], _KEPT_NOISE * later["noise"][axis])


@compiled
def _report_at(
    records: Records,
    rows: Integers,
    nodes: Integers,
    times: Floats,
    clock: Floats,
    begins: Flags,
    x: Floats,
    y: Floats,
    blur: float,
    rules: Rules,
) -> None:
    for i in range(len(rows)):
        k = nodes[i]
        while not begins[k] and clock[k] > times[i]:
            k -= 1
        while k + 1 < len(clock) and not begins[k + 1] and clock[k + 1] <= times[i]:
            k += 1
        low, high = k if begins[k] else k - 1, k + 1 if k + 1 < len(clock) and not begins[k + 1] else k
        ahead, span = times[i] - clock[k], clock[high] - clock[k]
        share = min(1.0, max(0.0, ahead / span)) if span > 0 else 0.0
        sharpening = blur / max(1e-3, clock[high] - clock[low])
        at_x = _between(x[low], x[k], x[high], share, ahead, span, sharpening)
        report(records[rows[i]], at_x, _between(y[low], y[k], y[high], share, ahead, span, sharpening), 0.0, rules)


@inlined
def _between(
    low: Floats, now: Floats, high: Floats, share: float, ahead: float, span: float, sharpening: float
) -> Motion:
    """Blend the predictions from a node and from the next. Smoothing cuts corners, which `sharpening` undoes."""
    # The sharpening was fitted on gentle corners, and would overshoot in hard ones.
    most = _MOST_SHARPENING * math.sqrt(now[2])
    forward, backward = now[0] + ahead * now[1], high[0] + (ahead - span) * high[1]
    position = (
        forward
        + share * share * (3 - 2 * share) * (backward - forward)
        - max(-most, min(most, sharpening * (high[1] - low[1])))
    )
    return Motion(position, now[1] + share * (high[1] - now[1]), now[2] + share * (high[2] - now[2]))
