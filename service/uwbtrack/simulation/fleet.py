"""Tags of many kinds, from a parked pallet to a drone, whose readings have scatter and spikes but no bias."""

import math
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Integers
from uwbtrack.estimation.compiling import compiled
from uwbtrack.simulation.walks import Recording
from uwbtrack.tracking.records import Readings

_TICK = 0.009
_ARRIVED_METRES, _ASLEEP_BELOW = 0.05, 0.2


class Kind(NamedTuple):
    """A tag goes from one random place in a square hall to the next, and stands at half of them for `stop` on average.

    `sigma` is the scatter on each axis, of whose variance the share `correlated` fades over a second. A share
    `spikes` of the readings is 1.5 m off on each axis, and a share `lost` never comes.
    """

    seconds: float
    period: float
    speed: float
    acceleration: float
    stop: float
    hall: float
    sigma: float
    spikes: float = 0.01
    period_at_rest: float | None = None
    correlated: float = 0.3
    lost: float = 0.17


KINDS = {
    "parked": Kind(120, 0.108, 1, 1, 1e9, 10, 0.12),
    "asleep": Kind(3600, 10.8, 1, 1, 600, 30, 0.12),
    "wakes": Kind(600, 0.108, 1.5, 1, 120, 20, 0.12, period_at_rest=5.4),
    "walker": Kind(180, 0.108, 1.3, 1.5, 6, 15, 0.12),
    "clean": Kind(180, 0.108, 1.3, 1.5, 6, 15, 0.08, spikes=0),
    "badge": Kind(1200, 0.972, 1.3, 1.5, 30, 25, 0.15),
    "forklift": Kind(600, 0.54, 3.5, 1.5, 15, 60, 0.15),
    "athlete": Kind(120, 0.054, 7, 6, 0, 35, 0.12),
    "drone": Kind(120, 0.108, 10, 8, 0, 50, 0.10, spikes=0),
    "precise": Kind(120, 0.108, 1.5, 2, 3, 10, 0.015, spikes=0),
    "noisy": Kind(180, 0.108, 1.3, 1.5, 6, 30, 0.6, spikes=0.03),
}


def record_kind(kind: Kind, tags: int, rng: np.random.Generator) -> Recording:
    """Return the readings of some tags of one kind, a tag at a time."""
    recordings = [_record_tag(kind, f"tag-{number}", rng) for number in range(1, tags + 1)]
    return Recording(Readings.join([one.readings for one in recordings]), np.vstack([one.truth for one in recordings]))


def drive_kind(kind: Kind, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the times at which one tag reports, and where it then is."""
    most = int(kind.seconds / kind.period) + 1
    places = rng.uniform(0, kind.hall, (most + 1, 2))
    stays = rng.exponential(kind.stop, most + 1) * (rng.random(most + 1) < 0.5)
    stays[0] = rng.uniform(0, kind.stop)
    path = _drive(places, stays, float(kind.speed), float(kind.acceleration), int(kind.seconds / _TICK))
    at_rest = np.hypot(*np.gradient(path, _TICK, axis=0).T) < _ASLEEP_BELOW
    periods = np.where(at_rest, kind.period_at_rest or kind.period, kind.period) / _TICK
    ticks = _schedule(np.rint(periods).astype(np.int64).clip(1), rng.geometric(1 - kind.lost, most))
    return ticks * _TICK, path[ticks]


def _record_tag(kind: Kind, name: str, rng: np.random.Generator) -> Recording:
    t, truth = drive_kind(kind, rng)
    lasting, white, spikes = rng.standard_normal((3, len(t), 2))
    scatter = math.sqrt(kind.correlated) * _correlate(lasting, t) + math.sqrt(1 - kind.correlated) * white
    measured = truth + kind.sigma * scatter + 1.5 * spikes * (rng.random((len(t), 1)) < kind.spikes)
    return Recording(Readings.of(name, t, *measured.round(4).T), truth)


@compiled
def _drive(places: Floats, stays: Floats, speed: float, acceleration: float, ticks: int) -> Floats:
    """Steer to each place in turn. The tag brakes for those where it stays, and rounds the others at speed."""
    path, goal, waited = np.empty((ticks, 2)), 0, 0.0
    x, y, vx, vy = places[0, 0], places[0, 1], 0.0, 0.0
    for tick in range(ticks):
        dx, dy = places[goal, 0] - x, places[goal, 1] - y
        distance, wanted = math.hypot(dx, dy) + 1e-12, speed
        if stays[goal] > 0:
            waited += _TICK if waited or distance < _ARRIVED_METRES else 0.0
            wanted = 0.0 if waited else min(speed, math.sqrt(acceleration * distance))
        if waited > stays[goal] or (not stays[goal] and distance < max(0.3, speed * speed / acceleration)):
            goal, waited = (goal + 1) % len(places), 0.0
        ax, ay = wanted * dx / distance - vx, wanted * dy / distance - vy
        share = min(1.0, acceleration * _TICK / (math.hypot(ax, ay) + 1e-12))
        vx, vy = vx + share * ax, vy + share * ay
        x, y = x + _TICK * vx, y + _TICK * vy
        path[tick, 0], path[tick, 1] = x, y
    return path


@compiled
def _schedule(periods: Integers, slots: Integers) -> Integers:
    """Return the ticks of the readings. Each comes some of the tag's present periods after the last."""
    ticks, count = np.zeros(len(slots), np.int64), 1
    for tick in range(len(periods)):
        if count < len(slots) and tick - ticks[count - 1] >= slots[count] * periods[tick]:
            ticks[count], count = tick, count + 1
    return ticks[:count]


def _correlate(white: Floats, t: Floats) -> Floats:
    lasting, kept = white.copy(), np.exp(-np.diff(t))
    for k, share in enumerate(kept.tolist()):
        lasting[k + 1] = share * lasting[k] + math.sqrt(1 - share * share) * white[k + 1]
    return lasting
