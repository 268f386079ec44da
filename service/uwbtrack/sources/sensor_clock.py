"""Ties a sensor's own counter to wall time, so that Δt is the sensor's and not the network's."""

from uwbtrack.formats.devices.ubisense import Counter

_REORDERING = 1.0
_LEAP = 5.0
_DEAD_BAND = 0.05
_SLEW = 5e-4
# How long a large error must last to be believed. Running ahead of arrival may be just a burst.
_BEHIND_FOR, _AHEAD_FOR = 2.0, 30.0


class SensorClock:
    def __init__(self, counter: Counter, ticks: int, arrival: float) -> None:
        self._counter = counter
        self._ticks, self._arrival, self._sound_at = ticks, arrival, arrival
        # Kept apart, because small steps that are added to an epoch time would each be rounded.
        self._anchor, self._elapsed = arrival, 0.0

    def time_of(self, ticks: int, arrival: float) -> float:
        half = self._counter.modulus // 2
        step = ((ticks - self._ticks + half) % self._counter.modulus - half) * self._counter.tick
        waited, before = arrival - self._arrival, self._anchor + self._elapsed
        self._ticks, self._arrival = ticks, arrival
        self._elapsed += step
        error = arrival - before - step
        if abs(error) < _LEAP:
            self._sound_at = arrival
        if step < -_REORDERING or step > waited + _LEAP:
            # The counter was reset, or this one value is wrong. Either way time goes on from here.
            self._anchor, self._elapsed = max(arrival, before + 1e-3), 0.0
        elif arrival - self._sound_at > (_BEHIND_FOR if error > 0 else _AHEAD_FOR):
            self._anchor, self._elapsed, self._sound_at = arrival, 0.0, arrival
        elif abs(error) > _DEAD_BAND and step > 0:
            # Drift is taken out far too gently to show in any Δt.
            self._elapsed += _SLEW * min(step, max(waited, 0)) * (1 if error > 0 else -1)
        return self._anchor + self._elapsed
