"""Many positions against many zones at once."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import shapely

from uwbtrack.arrays import Flags, Floats, Integers, true_cells
from uwbtrack.spatial.zones import Zone

_SIGMAS_IN_R95 = 2.4477


class ZoneGeometry:
    def __init__(self, zones: Sequence[Zone]) -> None:
        self._shapes = np.array([zone.shape for zone in zones], dtype=object)
        self._edges = shapely.boundary(self._shapes)
        self._boxes = np.ascontiguousarray(shapely.bounds(self._shapes).reshape(-1, 4).T)
        self._sigmas = np.array([NormalDist().inv_cdf(zone.confidence) for zone in zones])
        self._margins = np.array([zone.margin for zone in zones])
        shapely.prepare(self._shapes)

    def contain(self, x: Floats, y: Floats) -> Flags:
        """Return a row for each position and a column for each zone."""
        # Zones are the rows here, which gives NumPy long inner loops.
        left, bottom, right, top = self._boxes[:, :, None]
        x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        zones, points = true_cells((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
        inside = np.zeros((len(x), len(self._shapes)), bool)
        inside[points, zones] = shapely.contains_xy(self._shapes[zones], x[points], y[points])
        return inside

    def sure(self, zones: Integers, x: Floats, y: Floats, r95: Floats) -> Flags:
        """Say whether each estimate is on its side of its zone's edge with that zone's confidence.

        That probability is Φ(d / σ), for the distance d to the nearest edge. It is exact along a straight
        edge. Asking for it on both sides is the hysteresis.
        """
        distances = shapely.distance(self._edges[zones], shapely.points(x, y))
        return np.asarray(distances >= self._sigmas[zones] * np.hypot(r95 / _SIGMAS_IN_R95, self._margins[zones]))
