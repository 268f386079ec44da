"""The two usual ways from ranges to positions, as a careful user would write them."""

import numpy as np

from uwbtrack.arrays import Floats, Integers

_FRESH = 2.0  # Seconds for which an anchor's latest range is used.
_RANGE_SIGMA, _ACCELERATION, _GATE = 0.15, 1.0, 4.0


def _solve(places: Floats, ranges: Floats, guess: Floats, heights: tuple[float, float]) -> Floats:
    """Gauss-Newton, with a weak pull toward the usual height."""
    middle, spread = np.mean(heights), max(1e-3, np.ptp(heights) / 2)
    for _ in range(6):
        away = guess - places
        distances = np.linalg.norm(away, axis=1) + 1e-9
        jacobian = np.vstack([away / distances[:, None] / _RANGE_SIGMA, [0, 0, 1 / spread]])
        misfit = np.append((ranges - distances) / _RANGE_SIGMA, (middle - guess[2]) / spread)
        step = np.linalg.solve(jacobian.T @ jacobian + 1e-3 * np.eye(3), jacobian.T @ misfit)
        guess = guess + step / max(1.0, float(np.linalg.norm(step)) / 5)
    return guess


def least_squares(t: Floats, anchor: Integers, ranges: Floats, places: Floats, heights: tuple[float, float]) -> Floats:
    """Return x and y after each range, from each anchor's latest."""
    latest, heard, track = np.zeros(len(places)), np.full(len(places), -np.inf), np.empty((len(t), 2))
    guess = np.append(places[:, :2].mean(axis=0) + 0.1, np.mean(heights))
    for i in range(len(t)):
        latest[anchor[i]], heard[anchor[i]] = ranges[i], t[i]
        fresh = heard >= t[i] - _FRESH
        if fresh.sum() >= 3 and (i + 1 == len(t) or t[i + 1] > t[i]):
            guess = _solve(places[fresh], latest[fresh], guess, heights)
        track[i] = guess[:2]
    return track


def extended_kalman(
    t: Floats, anchor: Integers, ranges: Floats, places: Floats, heights: tuple[float, float]
) -> Floats:
    """FilterPy's filter at constant velocity, with a gate. It starts again when it has refused most of late."""
    from filterpy.kalman import ExtendedKalmanFilter

    ekf, track, refused = ExtendedKalmanFilter(dim_x=6, dim_z=1), np.zeros((len(t), 2)), 1.0
    ekf.R = np.array([[_RANGE_SIGMA**2]])
    noise = np.diag([1, 1, 0.1 if heights[1] > heights[0] else 0]) * _ACCELERATION
    latest, guess = np.full(len(places), np.nan), np.append(places[:, :2].mean(axis=0) + 0.1, np.mean(heights))
    shift, cubic, square, linear = (
        np.eye(6, k=3),
        *(np.kron(m, noise) for m in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])),
    )
    for i in range(len(t)):
        latest[anchor[i]] = ranges[i]
        if refused > 0.5:
            if (heard := np.isfinite(latest)).sum() < min(4, len(places)) and t[i] < t[0] + _FRESH:
                continue
            for _ in range(3):
                guess = _solve(places[heard], latest[heard], guess, heights)
            ekf.x, refused = np.append(guess, np.zeros(3)), 0.0
            ekf.P = np.diag([1, 1, np.ptp(heights) ** 2 / 12, 1, 1, noise[2, 2]])
        elif dt := t[i] - t[i - 1]:
            ekf.F, ekf.Q = np.eye(6) + dt * shift, dt**3 / 3 * cubic + dt**2 / 2 * square + dt * linear
            ekf.predict()
        away = ekf.x[:3] - places[anchor[i]]
        distance = np.sqrt(away @ away) + 1e-9
        jacobian = np.append(away / distance, np.zeros(3))[None]
        outside = (ranges[i] - distance) ** 2 > _GATE**2 * ((jacobian @ ekf.P @ jacobian.T).item() + _RANGE_SIGMA**2)
        refused += 0.05 * (outside - refused)
        if not outside:
            ekf.update(ranges[i], lambda _, h=jacobian: h, lambda _, d=distance: d)
        track[i] = ekf.x[:2]
    return track
