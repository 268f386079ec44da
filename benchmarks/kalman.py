"""The peer for accuracy: a gated constant-velocity Kalman filter, tuned on the truth."""

from collections.abc import Callable
from itertools import product

import numba
import numpy as np
from scipy.optimize import minimize

from uwbtrack import Readings
from uwbtrack.arrays import Flags, Floats

Filter = Callable[[Readings], Floats]


@numba.njit
def _run(first: Flags, t: Floats, measured: Floats, q: Floats, r: Floats, gate: float, patience: int) -> Floats:
    """It leaves out readings beyond `gate` sigmas, and starts again after `patience` of those in a row."""
    estimates, rejected = np.empty_like(measured), 0
    p, v, pp, pv, vv = np.zeros((5, 2))
    for i in range(len(t)):
        dt = t[i] - t[i - 1]
        p, pp = p + dt * v, pp + dt * (2 * pv + dt * (vv + q * dt / 3))
        pv, vv = pv + dt * (vv + q * dt / 2), vv + q * dt
        innovation, spread = measured[i] - p, pp + r
        rejected = rejected + 1 if np.sum(innovation**2 / spread) > gate**2 else 0
        if first[i] or rejected >= patience:
            p, v, pp, pv, vv, rejected = (
                measured[i].copy(),
                np.zeros(2),
                r.copy(),
                np.zeros(2),
                np.minimum(25, 4 * q),
                0,
            )
        elif not rejected:
            p, v = p + pp / spread * innovation, v + pv / spread * innovation
            pp, pv, vv = pp * r / spread, pv * r / spread, vv - pv * pv / spread
        estimates[i] = p
    return estimates


def tuned_kalman(readings: Readings, truth: Floats) -> Filter:
    """Tune four variances, the gate and the patience. Readings must come a tag at a time, in time order."""

    def filter_with(logs: Floats, patience: int) -> Filter:
        values = np.exp(np.clip(logs, -25, 8))

        def run(own: Readings) -> Floats:
            first, measured = np.append(True, own.tag[1:] != own.tag[:-1]), np.column_stack([own.x, own.y])
            return _run(first, own.t, measured, values[:2], values[2:4], values[4], patience)

        return run

    def cost(logs: Floats, patience: int) -> float:
        return float(np.linalg.norm(filter_with(logs, patience)(readings) - truth))

    grid = product((-16, -9, -6, -4, -2, 0, 2, 4), range(-8, 1, 2), (2, 4, 10))
    start, patience = min(((np.array([q, q, r, r, 1.6]), n) for q, r, n in grid), key=lambda trial: cost(*trial))
    options = {"initial_simplex": start + np.vstack([np.zeros(5), np.diag([1, 1, 1, 1, 0.3])]), "maxfev": 200}
    return filter_with(minimize(cost, start, (patience,), method="Nelder-Mead", options=options).x, patience)
