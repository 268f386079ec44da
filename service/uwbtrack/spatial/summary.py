"""Boils a stretch of history down to a bounded size: thinned tracks, a heatmap, distances and time in zones."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.spatial.totals import MOMENT_US, Totals
from uwbtrack.spatial.zones import Zone
from uwbtrack.tracking.records import SECOND, Estimates

MAX_POINTS = 100_000
MAX_CELLS = 5000


class Summary:
    """Takes estimates in `seq` order."""

    def __init__(self, zones: Mapping[str, Zone]) -> None:
        self._totals = Totals(zones)
        self._frames: dict[int, dict[int, tuple[float, float, float]]] = defaultdict(dict)
        self._heat: dict[tuple[int, int], float] = defaultdict(float)
        self._cell, self._step = 0.25, MOMENT_US / SECOND

    def add(self, estimates: Estimates) -> None:
        if not (moments := self._totals.add(estimates)):
            return
        t, x, y = moments.records["t_us"] / SECOND, moments.records["x"], moments.records["y"]
        frames = (t // self._step).astype(np.int64)
        last = np.append((np.diff(frames) != 0) | (np.diff(moments.rows) != 0), True)
        for row, frame, *point in zip(*(each[last].tolist() for each in (moments.rows, frames, t, x, y)), strict=True):
            self._frames[row][frame] = tuple(point)
        self._warm(x, y, moments.seconds)
        self._thin()

    def result(self) -> dict[str, Any]:
        frames = {self._totals.tags.names[row]: own for row, own in self._frames.items()}
        tracks = [
            {
                "tag": tag,
                "distance": total.distance,
                "seconds": total.seconds,
                "zones": {zone: stay.seconds for zone, stay in total.zones.items() if stay.seconds},
                "track": np.round(sorted(frames[tag].values()), 3).tolist(),
            }
            for tag, total in self._totals.result().items()
        ]
        cells = [
            [i * self._cell, j * self._cell, round(seconds, 2)] for (i, j), seconds in self._heat.items() if seconds
        ]
        return {"step": self._step, "tags": tracks, "heatmap": {"cell": self._cell, "cells": cells}}

    def _warm(self, x: Floats, y: Floats, seconds: Floats) -> None:
        cells, numbers = np.unique(np.floor(x / self._cell) + 1j * np.floor(y / self._cell), return_inverse=True)
        for cell, total in zip(cells.tolist(), np.bincount(numbers, seconds).tolist(), strict=True):
            self._heat[int(cell.real), int(cell.imag)] += total
        while len(self._heat) > MAX_CELLS:
            finer, self._heat, self._cell = self._heat, defaultdict(float), 2 * self._cell
            for (i, j), total in finer.items():
                self._heat[i // 2, j // 2] += total

    def _thin(self) -> None:
        while sum(map(len, self._frames.values())) > max(MAX_POINTS, 2 * len(self._frames)):
            self._step *= 2
            for row, frames in self._frames.items():
                self._frames[row] = {frame // 2: point for frame, point in frames.items()}
