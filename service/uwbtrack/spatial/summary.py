"""Boils a stretch of history down to a bounded size: thinned tracks, a heatmap, distances and time in zones."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.spatial.geometry import ZoneGeometry
from uwbtrack.spatial.zones import DEFAULT_TIMEOUT, Zone
from uwbtrack.tracking.records import LATE, SECOND, Estimates

MAX_POINTS = 100_000
MAX_CELLS = 5000
_MOMENT = SECOND // 2
_SHORTEST_STRIDE = 0.35


@dataclass
class _Tag:
    """`anchor` is the last place that the tag had clearly moved to."""

    anchor: tuple[float, float]
    last: tuple[float, float, float]
    zone_seconds: Floats
    distance: float = 0.0
    seconds: float = 0.0
    frames: dict[int, tuple[float, float, float]] = field(default_factory=dict)


class Summary:
    """Takes estimates in `seq` order. Late ones are no part of a track, and are passed over."""

    def __init__(self, zones: Mapping[str, Zone]) -> None:
        self._zone_names, self._geometry = list(zones), ZoneGeometry(list(zones.values()))
        self._tags: dict[str, _Tag] = {}
        self._heat: dict[tuple[int, int], float] = defaultdict(float)
        self._cell, self._step = 0.25, _MOMENT / SECOND

    def add(self, estimates: Estimates) -> None:
        estimates = estimates[estimates.records["status"] != LATE]
        if not len(estimates):
            return
        # Half-second means take most of the jitter out, and most of the work.
        estimates = estimates[np.argsort(estimates.records["tag_id"], kind="stable")]
        records = estimates.records
        new_tag = np.diff(records["tag_id"], prepend=-1) != 0
        starts = np.flatnonzero(new_tag | (np.diff(records["t_us"] // _MOMENT, prepend=0) != 0))
        counts = np.diff(starts, append=len(records))
        moments = np.column_stack(
            [np.add.reduceat(estimates.column(name), starts) / counts for name in ("t", "x", "y", "r95")]
        )
        inside, seconds = self._geometry.contain(moments[:, 1], moments[:, 2]), np.empty(len(moments))
        for rows in np.split(np.arange(len(starts)), np.flatnonzero(new_tag[starts])[1:]):
            t, x, y, _ = moments[rows[0]].tolist()
            tag = self._tags.setdefault(
                estimates.tag[starts[rows[0]]], _Tag((x, y), (t, x, y), np.zeros(len(self._zone_names)))
            )
            steps = np.diff(moments[rows, 0], prepend=tag.last[0])
            seconds[rows] = np.where((steps > 0) & (steps <= DEFAULT_TIMEOUT), steps, 0)
            tag.seconds += float(seconds[rows].sum())
            tag.zone_seconds += seconds[rows] @ inside[rows]
            self._follow(tag, moments[rows].tolist())
        self._warm(moments[:, 1:3], seconds)
        self._thin()

    def result(self) -> dict[str, Any]:
        tracks = [
            {
                "tag": name,
                "distance": round(tag.distance + (math.dist(tag.anchor, tag.last[1:]) if tag.distance else 0), 2),
                "seconds": round(tag.seconds, 1),
                "zones": {
                    zone: round(s, 1) for zone, s in zip(self._zone_names, tag.zone_seconds.tolist(), strict=True) if s
                },
                "track": np.round(sorted(tag.frames.values()), 3).tolist(),
            }
            for name, tag in sorted(self._tags.items())
        ]
        cells = [
            [i * self._cell, j * self._cell, round(seconds, 2)] for (i, j), seconds in self._heat.items() if seconds
        ]
        return {"step": self._step, "tags": tracks, "heatmap": {"cell": self._cell, "cells": cells}}

    def _follow(self, tag: _Tag, moments: list[list[float]]) -> None:
        for t, x, y, r95 in moments:
            # Only a move that noise cannot explain counts, or a parked tag would walk for miles.
            if (stride := math.dist(tag.anchor, (x, y))) > max(_SHORTEST_STRIDE, r95):
                tag.distance, tag.anchor = tag.distance + stride, (x, y)
            tag.last = tag.frames[int(t // self._step)] = t, x, y

    def _warm(self, positions: Floats, seconds: Floats) -> None:
        columns = np.floor(positions / self._cell)
        cells, numbers = np.unique(columns[:, 0] + 1j * columns[:, 1], return_inverse=True)
        for cell, total in zip(cells.tolist(), np.bincount(numbers, seconds).tolist(), strict=True):
            self._heat[int(cell.real), int(cell.imag)] += total
        while len(self._heat) > MAX_CELLS:
            finer, self._heat, self._cell = self._heat, defaultdict(float), 2 * self._cell
            for (i, j), total in finer.items():
                self._heat[i // 2, j // 2] += total

    def _thin(self) -> None:
        while sum(len(tag.frames) for tag in self._tags.values()) > max(MAX_POINTS, 2 * len(self._tags)):
            self._step *= 2
            for tag in self._tags.values():
                tag.frames = {frame // 2: point for frame, point in tag.frames.items()}
