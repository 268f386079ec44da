"""Simulated tags, and how well a tracker does on them."""

import numpy as np

from uwbtrack import Tracker
from uwbtrack.simulation.fleet import KINDS, record_kind


def record(kind, seed=0, tags=3, **changes):
    return record_kind(
        (KINDS[kind] if isinstance(kind, str) else kind)._replace(**changes), tags, np.random.default_rng(seed)
    )


def errors(estimates, truth):
    return np.hypot(estimates.column("x") - truth[:, 0], estimates.column("y") - truth[:, 1])


def over_raw(estimates, truth):
    """Return the estimates' RMSE over that of their readings."""
    raw = np.hypot(estimates.column("raw_x") - truth[:, 0], estimates.column("raw_y") - truth[:, 1])
    return np.linalg.norm(errors(estimates, truth)) / np.linalg.norm(raw)


def coverage(estimates, truth):
    return np.mean(errors(estimates, truth) <= estimates.column("r95"))


def tracked(recording, model=None):
    return Tracker(model).track(recording.readings), recording.truth
