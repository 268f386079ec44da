"""How long a tag really moved between two readings, given that many sources stamp readings as they arrive.

Stamps from such a source come in bursts, or stall and then rush. So there are two hypotheses: the interval is as
stamped, or it is the tag's usual period. They are weighed by how far the tag went.
"""

from uwbtrack.estimation.belief import expected_reading
from uwbtrack.estimation.compiling import inlined
from uwbtrack.tracking.motion import mean_intensity
from uwbtrack.tracking.outliers import heavy_tailed
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import Record, merged_belief

# The least probability of either hypothesis. A tag begins with its stamps believed.
LEAST_DOUBT = 0.002

_RUSH_SECONDS, _DOUBT_IN_A_RUSH = 0.05, 0.95
_ON_TIME = 0.02  # Within this share of the period, the two hypotheses are as good as one.
_DOUBT_RATE = 0.03
_PERIOD_MEMORY, _WEIGHT_OF_SLOT = 100, 4  # In readings.
_LONGEST_STALL = 30.0


@inlined
def true_interval(track: Record, x: float, y: float, stamped: float, rules: Rules) -> tuple[float, float]:
    """Return the mean and the variance of the interval before a reading, and learn how far to trust the stamps."""
    interval, variance = stamped, 0.0
    if abs(stamped - track.period) > _ON_TIME * track.period:
        interval, variance = _weigh_hypotheses(track, x, y, stamped, rules)
    _learn_period(track, stamped, rules)
    return interval, variance


@inlined
def _weigh_hypotheses(track: Record, x: float, y: float, stamped: float, rules: Rules) -> tuple[float, float]:
    intensity = mean_intensity(track, rules.intensities)
    as_stamped, _ = _fit(track, x, y, stamped, intensity)
    as_usual, variance = _fit(track, x, y, track.period, intensity)
    prior = max(track.mistimed, _DOUBT_IN_A_RUSH) if _is_rushed(track, stamped) else track.mistimed
    doubt = prior * as_usual / (prior * as_usual + (1 - prior) * as_stamped)
    difference = track.period - stamped
    # Stamps can be judged only as far as the hypotheses put the tag in different places.
    apart = difference**2 * (merged_belief(track, 0).v ** 2 + merged_belief(track, 1).v ** 2)
    learned = track.mistimed + _DOUBT_RATE * apart / (apart + variance) * (doubt - track.mistimed)
    track.mistimed = max(LEAST_DOUBT, min(1 - LEAST_DOUBT, learned))
    return stamped + doubt * difference, doubt * (1 - doubt) * difference**2


@inlined
def _fit(track: Record, x: float, y: float, interval: float, intensity: float) -> tuple[float, float]:
    """Return the density of a reading that comes after this interval, and its variance on an axis."""
    squared, variance = 0.0, intensity * interval**3 * (1 / 3)
    for axis in range(2):
        belief = merged_belief(track, axis)
        expected, now = expected_reading(belief)
        squared += ((y if axis else x) - expected - interval * belief.v) ** 2
        variance += (now + interval * (2 * belief.pv + interval * belief.vv) + track.noise[axis]) / 2
    return heavy_tailed(squared, variance), variance


@inlined
def _is_rushed(track: Record, stamped: float) -> bool:
    return bool(stamped < _RUSH_SECONDS and 3 * stamped < track.period)


@inlined
def _learn_period(track: Record, stamped: float, rules: Rules) -> None:
    """The period is the mean interval. A silence counts only if a rush follows it, which shows that it was a stall."""
    stalled = track.interval > rules.max_gap and _is_rushed(track, stamped)
    spent = stamped + (min(track.interval, _LONGEST_STALL) if stalled else 0.0)
    # A first burst says nothing about the period, so the model's slot is kept for a while.
    readings = track.experience + (_WEIGHT_OF_SLOT if stamped < _RUSH_SECONDS else 0)
    track.period += (spent - track.period) / min(_PERIOD_MEMORY, readings)
