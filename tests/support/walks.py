import math

import numpy as np

SLOT = 0.108
T0 = 1_700_000_000.0


def truth_at(step):
    return 2.0 + 0.8 * step * SLOT, 3.0 + 0.3 * step * SLOT


def walk(steps, tag="a", t0=T0, shift=0.0, noise=0.05):
    """Readings of a straight walk. A step's reading is the same in whichever call it is made."""
    readings = []
    for step in range(steps) if isinstance(steps, int) else steps:
        dx, dy = np.random.default_rng(abs(step)).normal(0, noise, 2)
        x, y = truth_at(step)
        readings.append({"tag": tag, "t": round(t0 + step * SLOT, 6), "x": x + dx + shift, "y": y + dy})
    return readings


def miss(estimate, step, shift=0.0):
    return math.dist((estimate["x"] - shift, estimate["y"]), truth_at(step))


def without_seq(estimates):
    return [{name: value for name, value in estimate.items() if name != "seq"} for estimate in estimates]
