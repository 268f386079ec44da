"""The motion modes, and how much of its time a tag spends in each."""

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import PerMode, load, store, total
from uwbtrack.tracking.state import Record

REST = 0
# The modes are rest, steady motion, walking, manoeuvres and hard manoeuvres. At rest the position drifts by the
# first intensity, in m²/s, so that old readings are forgotten. The others are of white acceleration, in m²/s³.
INTENSITIES = (1e-6, 0.02, 0.5, 5.0, 150.0)
MOVES = (0.0, 1.0, 1.0, 1.0, 1.0)
START_SPEEDS = (0.0, 0.3, 0.5, 2.0, 12.0)
USUAL_SHARES = (0.25, 0.15, 0.55, 0.0495, 0.0005)
# How often a second a tag draws a new mode.
SWITCH_RATE = 0.08

_MEMORY, _WEIGHT_OF_USUAL = 150, 4  # In readings.
_NEVER_FORGOTTEN = 0.015
_ESCALATION = 0.025
_ROOM_INTENSITIES = (0.002, 15.0)


def intensities_for(room: float) -> Floats:
    """Give the mode that is nearest to a room's own process noise that intensity.

    The other modes stay, so a room that was calibrated with slow tags can still follow fast ones.
    """
    intensities, own = np.array(INTENSITIES), np.clip(room, *_ROOM_INTENSITIES)
    intensities[1 + np.argmin(np.abs(np.log(intensities[1:-1] / own)))] = own
    return intensities


@inlined
def entry_shares(track: Record) -> PerMode:
    """Return the probability that the tag draws each mode."""
    return (1 - _NEVER_FORGOTTEN) * load(track.shares) + _NEVER_FORGOTTEN * load(USUAL_SHARES)


@inlined
def learn_shares(track: Record) -> None:
    """Average the modes' weights. A tag that manoeuvres may soon manoeuvre harder, so a little moves up a mode."""
    walking, manoeuvring = _ESCALATION * track.weights[2], _ESCALATION * track.weights[3]
    shown = load(track.weights) + load((0.0, 0.0, -walking, walking - manoeuvring, manoeuvring))
    rate, shares = 1 / min(_MEMORY, track.experience + _WEIGHT_OF_USUAL), load(track.shares)
    store(track.shares, shares + rate * (shown - shares))


@inlined
def mean_intensity(track: Record, intensities: Floats) -> float:
    """Return the intensity of acceleration that is expected in the tag's present mix of modes."""
    return total(load(track.weights) * load(MOVES) * load(intensities))
