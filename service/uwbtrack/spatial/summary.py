"""Summarises a period of history in a bounded size: thinned tracks, a heatmap, distances and time in zones."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from uwbtrack.arrays import Floats, Integers, grown, take
from uwbtrack.columns import Columns
from uwbtrack.spatial.summary_kernel import CELL, POINT, add_heat, add_points
from uwbtrack.spatial.totals import Moments, Totals, by_zone, in_parts
from uwbtrack.spatial.totals_kernel import MOMENT_US
from uwbtrack.spatial.zones import Zone
from uwbtrack.tracking.records import RECORD, SECOND, Estimates

MAX_POINTS = 100_000
MAX_CELLS = 5000


class TagEntry(msgspec.Struct, gc=False):
    tag: str
    distance: float
    seconds: float
    zones: dict[str, float]
    track: list[list[float]]


class Summary:
    """Takes estimates as `Totals` does."""

    def __init__(self, zones: Mapping[str, Zone]) -> None:
        self._zones = list(zones)
        self._totals, self._tracks, self._heatmap = Totals(zones, observe=self._observe), _Tracks(), _Heatmap()

    def add(self, estimates: Columns) -> None:
        self._totals.add(estimates)

    def result(self) -> dict[str, Any]:
        """Its `tags` are an iterator over short lists of them. Call it last."""
        names, rows, figures = self._totals.finish()
        points, starts = self._tracks.in_order(rows, len(self._totals.names))

        def entries(part: slice) -> list[TagEntry]:
            own, bounds = figures.part(part), starts[part.start : part.stop + 1]
            listed = points[bounds[0] : bounds[-1]].tolist()
            tracks = (listed[start:end] for start, end in pairwise((bounds - bounds[0]).tolist()))
            zones = by_zone(self._zones, stayed := own.zone_seconds > 0, own.zone_seconds[stayed].tolist())
            return list(map(TagEntry, names[part].tolist(), own.distance.tolist(), own.seconds.tolist(), zones, tracks))

        return {"step": self._tracks.step, "tags": map(entries, in_parts(len(rows))), "heatmap": self._heatmap.result()}

    def _observe(self, moments: Moments) -> None:
        self._tracks.add(moments, len(self._totals.names))
        self._heatmap.add(moments.records["x"].copy(), moments.records["y"].copy(), moments.seconds)


class _Tracks:
    """Each tag's last position in each step of time. The step doubles until all of them fit."""

    def __init__(self) -> None:
        self._points, self._newest = np.zeros(0, POINT), np.zeros(0, np.int64)
        self._count = self._doublings = 0

    @property
    def step(self) -> float:
        return (MOMENT_US << self._doublings) / SECOND

    def add(self, moments: Moments, tags: int) -> None:
        limit = max(MAX_POINTS, 2 * tags)
        if tags > len(self._newest) or limit >= len(self._points):
            self._points, self._newest = grown(self._points, 2 * limit), grown(self._newest, 2 * tags)
        self._count, self._doublings = add_points(
            self._points, self._count, self._newest, moments.rows, moments.records, self._doublings, limit
        )

    def in_order(self, rows: Integers, tags: int) -> tuple[Floats, Integers]:
        """Return the t, x and y of the points of the tags in `rows`, in that order, and where each tag's begin."""
        ranks, points = np.full(tags, len(rows)), self._points[: self._count]
        ranks[rows] = np.arange(len(rows))
        points = take(points, np.lexsort((points["t_us"], ranks[points["row"]])))
        starts = np.searchsorted(ranks[points["row"]], np.arange(len(rows) + 1))
        return np.column_stack([points["t_us"] / SECOND, points["x"], points["y"]]).round(3), starts


class _Heatmap:
    """Seconds spent in each cell. The side of the cells doubles until all of them fit."""

    def __init__(self) -> None:
        self._cells, self._free, self._side = np.zeros(2 << MAX_CELLS.bit_length(), CELL), MAX_CELLS, 0.25

    def add(self, x: Floats, y: Floats, seconds: Floats) -> None:
        while len(x):
            done, self._free = add_heat(self._cells, self._free, self._side, x, y, seconds)
            if len(x := x[done:]):
                y, seconds, finer, side = y[done:], seconds[done:], self._cells[self._cells["used"] > 0], self._side
                self._cells, self._free, self._side = np.zeros_like(self._cells), MAX_CELLS, 2 * side
                self.add(finer["i"] * side, finer["j"] * side, finer["seconds"].copy())

    def result(self) -> dict[str, Any]:
        cells = np.sort(self._cells[self._cells["seconds"] > 0], order=["i", "j"])
        columns = cells["i"] * self._side, cells["j"] * self._side, cells["seconds"].round(2)
        return {"cell": self._side, "cells": np.column_stack(columns).tolist()}


def warm_kernels() -> None:
    (summary := Summary({})).add(Columns.of(Estimates(np.array(["warm"], dtype=object), np.zeros(1, RECORD))))
    summary.result()
