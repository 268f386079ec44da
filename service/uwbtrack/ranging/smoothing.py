"""Recorded ranges, tracked once backward and once forward in time, and the two tracks combined."""

import numpy as np

from uwbtrack.arrays import Integers, Records, opaque, take
from uwbtrack.ranging.loop import Tracked, track_ranges
from uwbtrack.ranging.rules import RangeRules
from uwbtrack.ranging.state import new_range_states
from uwbtrack.tracking.records import LATE

# What a pass learns about a tag, and hands to the next. The count of its ranges is left out, so the next pass takes
# the offset only as a first guess. It sees the same ranges again, and would otherwise count their errors twice.
_LEARNED = ("experience", "clear", "correlated", "revisit", "shares", "weights", "belief")
_MEASURES = ("x", "y", "vx", "vy")


def smooth_ranges(states: Records, rows: Integers, ranges: Records, rules: RangeRules) -> Tracked:
    """Do as `track_ranges` does, with hindsight.

    A first pass learns each tag's noise and habits, so the start of a recording is tracked as well as its end.
    """
    live = track_ranges(states, rows, ranges, rules)
    if not len(live.estimates):
        return live
    # In hindsight the track is not predicted ahead. It is read later by the same time, below.
    level, backward = rules._replace(lead=0.0), take(ranges, slice(None, None, -1)).copy()
    backward["t_us"] *= -1
    later = _learned_from(states)
    reverse = track_ranges(later, rows[::-1].copy(), backward, level)
    forward = track_ranges(_learned_from(later), rows, ranges, level)
    reverse.estimates["t_us"] *= -1
    for name in "vx", "vy":
        reverse.estimates[name] *= -1
    _combine(live.estimates, forward.estimates, reverse.estimates, rules.lead)
    return live._replace(findings=forward.findings)


def _learned_from(states: Records) -> Records:
    fresh = new_range_states(0, len(states))
    for field in "tag_id", *_LEARNED:
        fresh[field] = states[field]
    return fresh


def _combine(live: Records, forward: Records, reverse: Records, lead: float) -> None:
    """Weigh the passes by their variances. Their errors are far from independent, so `r95` is the lesser of theirs."""
    passes = [_matched(live, each) for each in (forward, reverse)]
    weights = [found / each["r95"] ** 2 for each, found in passes]
    rows = np.flatnonzero((sum(weights) > 0) & (live["status"] != LATE))
    (first, _), (second, _) = passes
    share = weights[1][rows] / (weights[0] + weights[1])[rows]
    blended = {name: (1 - share) * first[name][rows] + share * second[name][rows] for name in _MEASURES}
    apart = np.hypot(first["x"] - second["x"], first["y"] - second["y"])[rows]
    # Where the passes disagree, the blend may be as far from the better one as it was pulled.
    radius = np.hypot(np.maximum(*weights)[rows] ** -0.5, np.minimum(share, 1 - share) * apart)
    blended["x"], blended["y"] = blended["x"] + lead * blended["vx"], blended["y"] + lead * blended["vy"]
    heights = first["z"][rows], second["z"][rows]
    both = (1 - share) * heights[0] + share * heights[1]
    for name, values in (blended | {"r95": radius, "z": np.where(both == both, both, np.fmax(*heights))}).items():
        live[name][rows] = values.round(3)


def _matched(wanted: Records, given: Records) -> tuple[Records, np.ndarray]:
    """Return the estimate in `given` for each tag and time in `wanted`, and whether there is one."""
    given = take(given, given["status"] != LATE)
    both = np.concatenate([opaque(given), opaque(wanted)]).view(wanted.dtype)
    order = np.lexsort((both["t_us"], both["tag_id"]))
    before = np.empty(len(both), np.int64)
    before[order] = np.roll(order, 1)
    match = take(both, before[len(given) :])
    found = (before[len(given) :] < len(given)) & (match["t_us"] == wanted["t_us"])
    return match, found & (match["tag_id"] == wanted["tag_id"])
