"""The paper's single recursion with nothing around it, for `--plain`: one filter on each axis of a tag."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.estimation.axis import Axis, AxisFilter, axis_filter, radius95, smooth_back, start
from uwbtrack.estimation.compiling import compiled, inlined
from uwbtrack.estimation.kernel import LANES, WIDTH, belief, put, update
from uwbtrack.estimation.names import FilterName
from uwbtrack.tracking.model import RoomModel
from uwbtrack.tracking.ordering import neighbours, tracks_in_order
from uwbtrack.tracking.records import LATE, OK, SECOND, START
from uwbtrack.tracking.reporting import write
from uwbtrack.tracking.state import Record

_AXIS = np.dtype([(name, "f8") for name in Axis._fields])
_TRACK = np.dtype([("readings", "i8"), ("t", "i8"), ("x", _AXIS), ("y", _AXIS)])
PLAIN_STATE = np.dtype([("tag_id", "i8"), ("live", _TRACK)])


class PlainRules(NamedTuple):
    x: AxisFilter
    y: AxisFilter


def plain_rules(model: RoomModel, name: FilterName) -> PlainRules:
    x, y = (axis_filter(name, axis.process.mixture(), axis.measurement.mixture()) for axis in (model.x, model.y))
    return PlainRules(x, y)


def new_plain_states(first_id: int, count: int) -> Records:
    states = np.zeros(count, PLAIN_STATE)
    states["tag_id"] = np.arange(first_id, first_id + count)
    return states


def track_plain(states: Records, rows: Integers, records: Records, rules: PlainRules, smooth: bool) -> None:
    """Fill in each record's estimate from its reading, in order, and advance its row of `states`."""
    trail = np.zeros(len(records) if smooth else 0, _TRACK)
    _filter(states, rows, records, rules, trail)
    if smooth:
        _smooth(records, trail, tracks_in_order(records), rules)


@compiled
def _filter(states: Records, rows: Integers, records: Records, rules: PlainRules, trail: Records) -> None:
    previous, _ = neighbours(rows, records, len(states))
    lanes, first = np.empty(2, LANES), 0
    while first < len(records):
        end = first
        while end < min(len(records), first + WIDTH) and previous[end] < first:
            record: Record = records[end]
            state: Record = states[rows[end]]
            track = state.live
            record.tag_id = state.tag_id
            record.status = START if not track.readings else OK if record.t_us > track.t else LATE
            put(lanes[0], end - first, _load(track.x), record.raw_x, (record.t_us - track.t) / SECOND)
            put(lanes[1], end - first, _load(track.y), record.raw_y, (record.t_us - track.t) / SECOND)
            end += 1
        for axis in range(2):
            update(lanes[axis], end - first, rules.y if axis else rules.x)
        for i in range(first, end):
            record, track = records[i], states[rows[i]]["live"]
            x = belief(lanes[0], i - first) if record.status == OK else start(record.raw_x, rules.x)
            y = belief(lanes[1], i - first) if record.status == OK else start(record.raw_y, rules.y)
            _report(record, x, y)
            if record.status != LATE:
                track.readings, track.t = track.readings + 1, record.t_us
                _save(track, x, y)
                if len(trail):
                    trail[i] = track
        first = end


@compiled
def _smooth(records: Records, trail: Records, order: Integers, rules: PlainRules) -> None:
    for k in range(len(order) - 2, -1, -1):
        if records[order[k]]["tag_id"] == records[order[k + 1]]["tag_id"]:
            track: Record = trail[order[k]]
            later: Record = trail[order[k + 1]]
            x = smooth_back(_load(track.x), _load(later.x), (later.t - track.t) / SECOND, rules.x)
            y = smooth_back(_load(track.y), _load(later.y), (later.t - track.t) / SECOND, rules.y)
            _save(track, x, y)
            _report(records[order[k]], x, y)


@inlined
def _report(record: Record, x: Axis, y: Axis) -> None:
    write(record, x.position, y.position, x.velocity, y.velocity, radius95(x.position_variance, y.position_variance))


@inlined
def _load(axis: Record) -> Axis:
    return Axis(axis.position, axis.velocity, axis.position_variance, axis.covariance, axis.velocity_variance)


@inlined
def _save(track: Record, x: Axis, y: Axis) -> None:
    for axis, new in (track.x, x), (track.y, y):
        axis.position, axis.velocity, axis.position_variance, axis.covariance, axis.velocity_variance = new
