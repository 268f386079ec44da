"""From the belief about a tag to the estimate that users see."""

import math

import numpy as np

from uwbtrack.estimation.axis import radius95
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import load
from uwbtrack.estimation.range_belief import SLOTS, X, Y, Z, merged_covariance
from uwbtrack.ranging.filtering import position, velocity
from uwbtrack.ranging.fix import find_fix, refine
from uwbtrack.ranging.lifecycle import note_geometry, recent, view_of
from uwbtrack.ranging.rules import RangeRules
from uwbtrack.ranging.slots import blocked_share, dilution, heard_since, spread_of
from uwbtrack.tracking.records import LATE, OK, OUTLIER, START
from uwbtrack.tracking.state import NEVER, Record

# A height is reported once the ranges have taken this share off the variance that it had without them.
_HEIGHT_SHOWN = 0.4
_UNSEEN_BIAS, _STAYING_BLOCKED = 2.5, 1.5
_RESTING_SPEED = 0.1


@inlined
def report_live(state: Record, estimate: Record, rules: RangeRules) -> None:
    b, weights = state.belief, load(state.weights)
    (x, y, height), (vx, vy) = position(state, rules), velocity(state)
    xx, xy, yy = (
        merged_covariance(b, weights, X, X),
        merged_covariance(b, weights, X, Y),
        merged_covariance(b, weights, Y, Y),
    )
    middle, half = (xx + yy) / 2, math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
    own = radius95(max(middle + half, 1e-12), max(middle - half, 0.0))
    note_geometry(state, x, y, rules.radius_scale * own)
    raw = refine(state.slots, view_of(state, state.live.t, recent(state), False, rules), x, y, 1)
    # Each anchor has a bias that no amount of filtering shows, least of all at rest. Nor does the error of
    # a path that stays blocked average out, as the filter takes it to.
    # At rest those biases also pass for the tag's own offset, which only moving about corrects.
    resting = math.exp(-math.hypot(vx, vy) / _RESTING_SPEED)
    unknown = resting * rules.offset_variance / rules.correlated
    spread = dilution(state.slots, recent(state), x, y, height, unknown) if state.ambiguity == 0 else 1.0
    blocked = _STAYING_BLOCKED * rules.blocked * blocked_share(state.slots, recent(state))
    lasting = ((1 + resting) * _UNSEEN_BIAS * max(state.correlated, rules.correlated) + blocked) * spread
    radius = math.sqrt(rules.radius_scale**2 * (own**2 + lasting) + rules.radius_floor**2 + state.ambiguity**2)
    z = rules.height
    if rules.high > rules.low:
        shown = merged_covariance(b, weights, Z, Z) < (1 - _HEIGHT_SHOWN) * rules.height_variance
        z = height if shown else math.nan
    _write(estimate, x + rules.lead * vx, y + rules.lead * vy, z, vx, vy, radius, raw.x, raw.y)
    estimate.status = START if state.started else OK if state.believed else OUTLIER
    state.started, state.estimated_t = False, state.live.t


@inlined
def report_late(state: Record, t: int, estimate: Record, rules: RangeRules) -> bool:
    """Write a fix from the late ranges around `t`, if they give one."""
    slots, since = state.late_slots, t - rules.max_gap_us
    for k in range(SLOTS):
        if slots[k].t > t:
            slots[k].anchor_id, slots[k].t = -1, NEVER
        slots[k].believed_t = slots[k].t
    if heard_since(slots, since) < 3:
        return False
    view = view_of(state, t, since, False, rules)
    fix = find_fix(slots, view, *rules.centre)
    spread = spread_of(slots, since, fix.x, fix.y)
    own = rules.radius_scale * 2 * math.sqrt(fix.variance)
    radius = math.sqrt(own**2 + rules.radius_floor**2 + (2 * spread.distance) ** 2)
    z = math.nan if rules.high > rules.low else rules.height
    _write(estimate, fix.x, fix.y, z, 0.0, 0.0, radius, fix.x, fix.y)
    estimate.status, state.late_t = LATE, t
    return True


@inlined
def _write(
    estimate: Record, x: float, y: float, z: float, vx: float, vy: float, r95: float, raw_x: float, raw_y: float
) -> None:
    estimate.x, estimate.y, estimate.z = _millimetres(x), _millimetres(y), _millimetres(z)
    estimate.vx, estimate.vy, estimate.r95 = _millimetres(vx), _millimetres(vy), max(1e-3, _millimetres(r95))
    estimate.raw_x, estimate.raw_y = _millimetres(raw_x), _millimetres(raw_y)


@inlined
def _millimetres(metres: float) -> float:
    # Finer digits say nothing about a range, and would take more room than the ranges do.
    return float(np.floor(metres * 1000 + 0.5) / 1000)
