"""Many positions against many zones at once."""

from collections.abc import Sequence

import numpy as np
import shapely

from uwbtrack.arrays import Flags, Floats, true_cells
from uwbtrack.spatial.zones import Zone


class ZoneGeometry:
    def __init__(self, zones: Sequence[Zone]) -> None:
        self._shapes = np.array([zone.shape for zone in zones], dtype=object)
        self._boxes = np.ascontiguousarray(shapely.bounds(self._shapes).reshape(-1, 4).T)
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
