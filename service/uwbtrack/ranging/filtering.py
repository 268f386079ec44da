"""One range through a tag's IMM filter, and what the tag learns from it."""

import math
from typing import NamedTuple

from uwbtrack.estimation import range_belief as belief
from uwbtrack.estimation.compiling import inlined, subroutine
from uwbtrack.estimation.imm_kernel import gains, mix_weights, unweighed, with_component
from uwbtrack.estimation.per_mode import PerMode, if_greater, load, store, total
from uwbtrack.estimation.range_belief import ERRORS, OFFSET, SCALE, VX, VY, X, Y, Z
from uwbtrack.ranging.rules import RangeRules
from uwbtrack.tracking import motion
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.state import Record

# Mixing the modes costs more than a range does, and little happens in less than this many microseconds.
_MIXING_INTERVAL = 45_000
_LONGEST_COAST = 3.0
# Past that many seconds of silence a tag may be anywhere that it can reach at this speed, up to this distance.
_UNSEEN_SPEED, _UNSEEN_DISTANCE = 0.7, 300.0
# How often a second a tag draws a new mode. One range says less than a position does, so modes must not die out.
SWITCH_RATE = 0.3
# The seconds over which a tag's height, offset and scale may change.
HEIGHT_TIME, OFFSET_TIME, SCALE_TIME = 30.0, 600.0, 600.0
# The chance that a range is as blocked, or as wild, as the same anchor's last one.
STAYS_BLOCKED, STAYS_WILD = 0.7, 0.5
WILD_WIDTH = 3.0
# A tag may leave its usual heights by this many metres. The further it has, the less it is pulled back.
HEIGHT_BEYOND, HEIGHT_TAIL = 2.0, 0.6
# In ranges: how many the learned noise is an average over, and how many the model's own figure counts for.
_MEMORY, _WEIGHT_OF_MODEL = 500, 25
# The least share of the model's variances that a tag may learn.
_LEAST_CLEAR, _LEAST_CORRELATED = 0.1, 0.25


class Path(NamedTuple):
    """A range with the model's bias taken out, its anchor, its slot or −1, and the seconds since it was measured."""

    range: float
    x: float
    y: float
    z: float
    slot: int
    age: float


class Judgement(NamedTuple):
    """The probabilities that a range was blocked, and that it was wild."""

    blocked: float
    wild: float


@inlined
def merged(state: Record, i: int) -> float:
    return total(load(state.weights) * load(state.belief.mean[i]))


@inlined
def position(state: Record, rules: RangeRules) -> tuple[float, float, float]:
    shrink = 1 / (1 + merged(state, SCALE))
    x, y, z = shrink * merged(state, X), shrink * merged(state, Y), shrink * merged(state, Z)
    return state.origin[0] + x, state.origin[1] + y, rules.height + z


@inlined
def velocity(state: Record) -> tuple[float, float]:
    shrink = 1 / (1 + merged(state, SCALE))
    return shrink * merged(state, VX), shrink * merged(state, VY)


@inlined
def predict(state: Record, t: int, rules: RangeRules) -> None:
    """Bring the belief forward to `t`."""
    b, elapsed = state.belief, (t - state.filtered_t) / SECOND
    if t - state.mixed_t >= _MIXING_INTERVAL:
        _mix_and_fade(state, (t - state.mixed_t) / SECOND, rules)
        state.mixed_t = t
    interval, moves, intensities = min(elapsed, _LONGEST_COAST), load(motion.MOVES), load(motion.INTENSITIES)
    unseen = min(_UNSEEN_SPEED * (elapsed - interval), _UNSEEN_DISTANCE)
    # While the anchors do not show the whole velocity, the old one is not trusted for long.
    kept = math.exp(-interval / _LONGEST_COAST) if state.ambiguity > 0 or unseen > 0 else 1.0
    belief.move(b, interval, kept * moves, moves * intensities, (1 - moves) * intensities * interval + unseen * unseen)
    state.filtered_t = t


@inlined
def _mix_and_fade(state: Record, elapsed: float, rules: RangeRules) -> None:
    b, weights = state.belief, load(state.weights)
    state.experience += 1
    motion.learn_shares(state)
    priors, entered = mix_weights(weights, motion.entry_shares(state), -math.expm1(-SWITCH_RATE * elapsed))
    belief.mix(b, weights, entered)
    store(state.weights, priors)
    for axis in X, Y:
        away = merged(state, axis)
        if abs(away) > 1.0:
            belief.shift_origin(b, axis, away)
            state.origin[axis] += away
    speed = math.hypot(merged(state, VX), merged(state, VY))
    kept = math.exp(-elapsed * (1 / rules.correlation_time + speed / rules.correlation_distance))
    belief.fade_errors(b, 0.0 * weights + kept, state.correlated)
    reach = rules.high - rules.height + HEIGHT_BEYOND
    store(b.mean[Z], min(max(load(b.mean[Z]), -reach), reach))
    spread = rules.height_variance + HEIGHT_TAIL * merged(state, Z) ** 2
    belief.fade(b, Z, 0.0 * weights + math.exp(-elapsed / HEIGHT_TIME), 0.0, spread)
    belief.fade(b, OFFSET, 0.0 * weights + math.exp(-elapsed / OFFSET_TIME), 0.0, rules.offset_variance)
    belief.fade(b, SCALE, 0.0 * weights + math.exp(-elapsed / SCALE_TIME), 0.0, rules.scale_variance)


@subroutine
def filter_range(state: Record, path: Path, before: Judgement, rules: RangeRules) -> Judgement:
    """Update the belief with one range. `before` is the judgement on the same anchor's last range."""
    b, priors = state.belief, load(state.weights)
    x, y, z = path.x - state.origin[0], path.y - state.origin[1], path.z - rules.height
    expected = belief.expect(b, x, y, z, path.slot, path.age)
    # With no slot to hold its lasting error, that error must not seem to average out.
    unheld = 0.0 if path.slot >= 0 else 10 * state.correlated
    clear = state.clear + expected.curvature + unheld + (2 * path.age**2) ** 2

    # Weigh the range in every mode as clear, blocked and wild. An obstacle tends to stay where it is.
    wild_prior = rules.wild_share + STAYS_WILD * before.wild
    blocked_prior = (1 - wild_prior) * (rules.blocked_share + STAYS_BLOCKED * before.blocked)
    innovation = path.range - expected.range
    fit = with_component(
        unweighed(innovation, expected.variance), 1 - wild_prior - blocked_prior, 0.0, clear, rules.ammse
    )
    as_clear = fit.density
    fit = with_component(fit, blocked_prior, rules.blocked_mean, clear + rules.blocked, rules.ammse)
    # Wild ranges have the heavy tails of a Cauchy distribution, and most are too long.
    cauchy = WILD_WIDTH / (math.pi * (WILD_WIDTH**2 + innovation * innovation))
    as_wild = wild_prior * if_greater(innovation, 0.0, 1.5, 0.5) * cauchy
    densities = fit.density + as_wild
    scale = 1 / total(priors * densities)
    weights = scale * priors * densities

    pull, shrink = gains(fit, as_wild / densities, rules.merges)
    belief.correct(b, pull, shrink)
    store(state.weights, max(weights, 1e-12))

    _learn(state, path.slot, scale * priors * as_clear, innovation, expected.variance + clear, rules)
    return Judgement(scale * total(priors * (fit.density - as_clear)), scale * total(priors * as_wild))


@inlined
def _learn(state: Record, slot: int, clear: PerMode, innovation: PerMode, variance: PerMode, rules: RangeRules) -> None:
    """Move the sizes of the two parts of the noise toward their expected squares: one step of online EM."""
    state.ranges += 1
    rate = 1 / min(_MEMORY, state.ranges / 2 + _WEIGHT_OF_MODEL)
    excess = total(clear * (innovation * innovation / variance - 1) / variance)
    state.clear = min(max(state.clear * (1 + min(1.0, rate * state.clear * excess)), _LEAST_CLEAR * rules.clear), 4.0)
    if slot >= 0:
        error = load(state.belief.mean[ERRORS + slot])
        square = error * error + belief.covariance(state.belief, ERRORS + slot, ERRORS + slot)
        learned = state.correlated + rate * total(clear * (square - state.correlated))
        state.correlated = min(max(learned, _LEAST_CORRELATED * rules.correlated), 1.0)
