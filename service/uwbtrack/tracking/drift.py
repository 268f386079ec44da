"""Whether a room's readings still fit its calibration.

A reading's noise NIS (normalised innovation squared) is the part of its squared innovation that the tracker puts down
to noise, over the variance of the model's noise. The model records the value that 10% of readings exceeded in
calibration. When far more do, the noise has changed.

A bias that shifts everywhere at once cannot be seen this way, nor by any means without truth.
"""

from typing import NamedTuple, Self

import numpy as np

from uwbtrack.arrays import Floats

EXPECTED_SHARE = 0.1
_RAISED_ABOVE, _CLEARED_BELOW = 3 * EXPECTED_SHARE, 2 * EXPECTED_SHARE
_FEWEST_READINGS = 500
_MEMORY_PER_TAG, _SHORTEST_MEMORY = 600, 2000


class Drift(NamedTuple):
    """The share of recent readings whose noise NIS was over the threshold, and the number of readings behind it."""

    share: float = 0.0
    readings: float = 0.0
    drifted: bool = False

    def after(self, noise_nis: Floats, threshold: float, tags: int) -> Self:
        """Take more readings in. Older ones fade over about a minute of every tag's."""
        if not (judged := len(noise_nis) - int(np.count_nonzero(np.isnan(noise_nis)))):
            return self
        kept = self.readings * 0.5 ** (judged / max(_SHORTEST_MEMORY, _MEMORY_PER_TAG * tags))
        readings = kept + judged
        share = (kept * self.share + int(np.count_nonzero(noise_nis > threshold))) / readings
        drifted = readings >= _FEWEST_READINGS and share > (_CLEARED_BELOW if self.drifted else _RAISED_ABOVE)
        return type(self)(share, readings, drifted)
