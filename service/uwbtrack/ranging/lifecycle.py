"""The life of a track from ranges: when it starts, which ranges reach its filter, and when it starts again."""

import math

from uwbtrack.estimation import range_belief as belief
from uwbtrack.estimation.compiling import inlined, subroutine
from uwbtrack.estimation.per_mode import load, store
from uwbtrack.estimation.range_belief import ERRORS, OFFSET, SCALE, SLOTS, VX, VY, X, Y, Z
from uwbtrack.ranging.filtering import Judgement, Path, filter_range, merged, position, predict, velocity
from uwbtrack.ranging.fix import Fix, View, cost_at, find_fix
from uwbtrack.ranging.rules import RangeRules
from uwbtrack.ranging.slots import LINE, PLANE, clear_slots, find_slot, heard_since, oldest_slot, spread_of
from uwbtrack.tracking.clock import BEGINS, CONTINUES, IS_LATE, place_in_time
from uwbtrack.tracking.motion import START_SPEEDS, USUAL_SHARES, entry_shares
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import NEVER, Record

# Anchors that report by separate routes arrive a little out of order. A range this late still reaches the filter.
_SLIGHTLY_LATE = SECOND // 2
_OLDEST_FOR_A_START = 30 * SECOND
_CHECK_INTERVAL = SECOND // 4
_SUSPECT_COST, _CHECKS_TO_RESTART = 3.0, 2
_UNSEEN_SPEED = 1.5
NOT_JUDGED = Judgement(math.nan, math.nan)


@inlined
def track_range(state: Record, record: Record, newest: int, rules: RangeRules) -> tuple[bool, Judgement]:
    """Take in one range. Return whether it was too late for the track, and the filter's judgement of it.

    A range to an anchor that was taken out of the room while the range was on its way changes nothing.
    """
    t, anchor = record.t_us, rules.anchors[record.anchor_id]
    if not state.clear:
        _assume_the_usual(state, rules)
    if math.isnan(anchor[0]):
        return False, NOT_JUDGED
    if state.live.readings and 0 <= state.live.t - t <= _SLIGHTLY_LATE:
        timing = CONTINUES
    else:
        timing = place_in_time(state, t, record.arrival_us, newest, rules.max_gap_us)
    metres = (record.range - anchor[3]) / (1 + rules.scale)
    if timing == IS_LATE:
        k = find_slot(state.late_slots, record.anchor_id)
        _keep(state.late_slots[k if k >= 0 else oldest_slot(state.late_slots)], record, metres, rules)
        return True, NOT_JUDGED
    state.live.readings = 1
    now = state.live.t
    if timing == BEGINS or now < state.filtered_t:
        clear_slots(state.slots)
        state.tracking, state.filtered_t, state.resumed_t = False, now, now
    if now > state.filtered_t:
        state.believed = False
        if now - state.filtered_t > rules.max_gap_us:
            state.resumed_t = now
        if state.tracking:
            predict(state, now, rules)
        state.filtered_t = now

    k = find_slot(state.slots, record.anchor_id)
    if k >= 0 and state.slots[k].t >= t:
        return False, NOT_JUDGED
    k = _claim_slot(state, k, record, rules)
    before = Judgement(state.slots[k].blocked, state.slots[k].wild) if k >= 0 else Judgement(0.0, 0.0)
    if k >= 0:
        _keep(state.slots[k], record, metres, rules)
        if _starts(state, rules):
            return False, NOT_JUDGED
    if not state.tracking:
        return False, NOT_JUDGED
    judgement = filter_range(state, Path(metres, anchor[0], anchor[1], anchor[2], k, (now - t) / SECOND), before, rules)
    _note(state, k, judgement)
    if judgement.wild + judgement.blocked > 0.5 and now - state.checked_t >= _CHECK_INTERVAL:
        _restart_if_lost(state, rules)
    return False, judgement


@inlined
def recent(state: Record) -> int:
    """Return the time since which an anchor counts as being heard."""
    return int(state.live.t) - int(min(_OLDEST_FOR_A_START, max(0.5, 2.5 * state.revisit) * SECOND))


@inlined
def view_of(state: Record, t: int, since: int, moving: bool, rules: RangeRules) -> View:
    """Read ranges with what has been learned about the tag, and with its velocity if `moving`."""
    weights = load(state.weights)
    variance = state.clear + state.correlated + belief.merged_covariance(state.belief, weights, OFFSET, OFFSET)
    variance += 0.25 * belief.merged_covariance(state.belief, weights, Z, Z)
    vx, vy = velocity(state) if moving else (0.0, 0.0)
    return View(t, since, position(state, rules)[2], merged(state, OFFSET), merged(state, SCALE), variance, vx, vy)


@inlined
def _claim_slot(state: Record, k: int, record: Record, rules: RangeRules) -> int:
    """Return the anchor's slot, or −1 if every slot belongs to an anchor that is still being heard."""
    if k >= 0:
        slot, anchor = state.slots[k], rules.anchors[record.anchor_id]
        if slot.t >= state.resumed_t and state.tracking:
            state.resumed_t = NEVER
        state.revisit += 0.05 * (min((record.t_us - slot.t) / SECOND, 3 * state.revisit) - state.revisit)
        if slot.x == anchor[0] and slot.y == anchor[1] and slot.z == anchor[2]:
            return k
    else:
        k = oldest_slot(state.slots)
        if state.slots[k].t >= max(recent(state), state.resumed_t):
            return -1
    belief.reset(state.belief, ERRORS + k, 0.0, state.correlated)
    state.slots[k].blocked, state.slots[k].wild, state.slots[k].believed_t = 0.0, 0.0, NEVER
    return k


@inlined
def _keep(slot: Record, record: Record, metres: float, rules: RangeRules) -> None:
    slot.anchor_id, slot.t, slot.range = record.anchor_id, record.t_us, metres
    anchor = rules.anchors[record.anchor_id]
    slot.x, slot.y, slot.z = anchor[0], anchor[1], anchor[2]


@inlined
def _note(state: Record, k: int, judgement: Judgement) -> None:
    state.believed |= judgement.wild < 0.5
    if k >= 0:
        slot = state.slots[k]
        slot.blocked, slot.wild = judgement.blocked, judgement.wild
        if judgement.wild < 0.5:
            slot.believed_t = slot.t


@inlined
def _starts(state: Record, rules: RangeRules) -> bool:
    """Start from a fix, and again with each further anchor, until the first round after a silence is over."""
    if state.tracking and state.resumed_t == NEVER:
        return False
    now = state.live.t
    since = state.resumed_t if state.tracking else now - _OLDEST_FOR_A_START
    heard = heard_since(state.slots, since)
    # Two anchors leave two places, which is better than none once it is plain that no third will come.
    if heard < 3 and (state.tracking or heard < 2 or now - state.resumed_t < rules.max_gap_us):
        return False
    near = position(state, rules)[:2] if state.tracking and not state.started else rules.centre
    _start(state, find_fix(state.slots, view_of(state, now, since, False, rules), *near), since, rules)
    return True


@inlined
def _restart_if_lost(state: Record, rules: RangeRules) -> None:
    """Start again if another place fits the latest ranges far better, several times in a row."""
    now, (x, y, _) = state.live.t, position(state, rules)
    if now - state.checked_t > 2 * max(_CHECK_INTERVAL, state.revisit * SECOND):
        state.lost = 0
    state.checked_t, view = now, view_of(state, now, recent(state), False, rules)
    own = min(
        cost_at(state.slots, view, x, y), cost_at(state.slots, view_of(state, now, view.since, True, rules), x, y)
    )
    if own > _SUSPECT_COST and heard_since(state.slots, view.since) > 2:
        fix = find_fix(state.slots, view, x, y)
        if fix.cost < own / 2 - 1:
            state.lost += 1
            if state.lost >= _CHECKS_TO_RESTART:
                _start(state, fix, view.since, rules)
            return
    state.lost = 0


@subroutine
def _start(state: Record, fix: Fix, since: int, rules: RangeRules) -> None:
    """Begin near a fix. The ranges that gave it then go through the filter, which works out how well it is known."""
    b, now, speeds = state.belief, state.live.t, load(START_SPEEDS)
    view = view_of(state, now, since, False, rules)
    store(state.weights, entry_shares(state))
    state.origin[0], state.origin[1] = fix.x, fix.y
    for i in X, Y:
        belief.reset(b, i, 0.0, min(4 * fix.variance, 100.0) + 0.1)
    for i in VX, VY:
        belief.reset(b, i, 0.0, speeds * speeds)
    belief.reset(b, Z, view.z - rules.height, rules.height_variance)
    # What was learned of the tag's bias is kept only if a track that seemed right has learned it.
    if state.lost or state.ranges < 100:
        belief.reset(b, OFFSET, 0.0, rules.offset_variance)
        belief.reset(b, SCALE, 0.0, rules.scale_variance)
    for k in range(SLOTS):
        belief.reset(b, ERRORS + k, 0.0, state.correlated)
    if not state.tracking:
        state.located_t, state.mirrored = now - _OLDEST_FOR_A_START * 100, True
    state.tracking, state.started, state.lost, state.mixed_t, state.checked_t = True, True, 0, now, now
    for k in range(SLOTS):
        slot = state.slots[k]
        if slot.t >= since:
            path = Path(slot.range, slot.x, slot.y, slot.z, k, (now - slot.t) / SECOND)
            distance = math.sqrt((slot.x - fix.x) ** 2 + (slot.y - fix.y) ** 2 + (slot.z - view.z) ** 2)
            residual = slot.range - view.offset - (1 + view.scale) * distance
            if residual**2 < 16 * (view.variance + path.age**2 + distance**2 * rules.scale_variance):
                _note(state, k, filter_range(state, path, Judgement(0.0, 0.0), rules))
                state.ranges -= 1
            else:
                _note(state, k, Judgement(0.0, 1.0))


@inlined
def note_geometry(state: Record, x: float, y: float, radius: float) -> None:
    """Work out how far off the track may be because the anchors that are heard lie in one line, or at one point."""
    spread = spread_of(state.slots, recent(state), x, y)
    if spread.shape == PLANE:
        state.located_t, state.mirrored, state.ambiguity = state.live.t, False, 0.0
        return
    state.mirrored |= spread.shape != LINE or spread.distance < radius
    reach = _UNSEEN_SPEED * (state.live.t - state.located_t) / SECOND
    state.ambiguity = min(reach, 2 * spread.distance + radius) if state.mirrored else 0.0


@inlined
def _assume_the_usual(state: Record, rules: RangeRules) -> None:
    state.clear, state.correlated, state.revisit = rules.clear, rules.correlated, 0.5
    store(state.shares, load(USUAL_SHARES))
    store(state.weights, load(USUAL_SHARES))
    belief.reset(state.belief, Z, 0.0, rules.height_variance)
    belief.reset(state.belief, OFFSET, 0.0, rules.offset_variance)
    belief.reset(state.belief, SCALE, 0.0, rules.scale_variance)
