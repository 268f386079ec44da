"""An exponential that takes several numbers at once in vector registers, which the library's does not."""

from uwbtrack.estimation.compiling import inlined
from uwbtrack.estimation.per_mode import PerMode


@inlined
def decay(x: PerMode) -> PerMode:
    """Return exp(−x) for x ≥ 0, to 11 digits while it is above 1e-9. It never falls below about 1e-130."""
    r = min(x, 300.0) * (-1 / 256)
    rr = r * r
    y = 1 + (r + rr * ((1 / 2 + r * (1 / 6)) + rr * ((1 / 24 + r * (1 / 120)) + rr * (1 / 720 + r * (1 / 5040)))))
    for _ in range(8):
        y *= y
    return y
