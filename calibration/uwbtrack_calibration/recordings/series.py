"""The unit of calibration data: one tag's readings from one file, with the truth beside them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from uwbtrack.arrays import Floats, Selection
from uwbtrack.formats.logs import Log


@dataclass(frozen=True)
class Series:
    """In time order. `measured` and `truth` have a row of x and y for each time, and missing truth is NaN.

    On a straight leg between two marks only the error across the leg is known. `across` is then that direction.
    `mark` is the mark that the readings are on or next to, if they are.
    """

    source: str
    tag: str
    t: Floats
    measured: Floats
    truth: Floats
    across: tuple[float, float] = (0.0, 0.0)
    mark: tuple[float, ...] = ()

    @property
    def errors(self) -> Floats:
        return self.measured - self.truth

    def with_truth(self) -> Self:
        return self[np.isfinite(self.truth.sum(axis=1))]

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Selection) -> Self:
        return replace(self, t=self.t[rows], measured=self.measured[rows], truth=self.truth[rows])


def split_by_tag(log: Log) -> Iterator[Series]:
    readings = log.readings
    measured = np.column_stack([readings.x, readings.y])
    truth = np.full_like(measured, np.nan) if log.truth is None else log.truth
    names, codes = np.unique(readings.tag, return_inverse=True)
    order = np.lexsort((readings.t_us, codes))
    t = readings.t
    for name, rows in zip(names, np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), strict=True):
        yield Series(log.source, name, t[rows], measured[rows], truth[rows])


def in_fixed_order(series: Iterable[Series]) -> list[Series]:
    """Sort by content, so that neither the order of the files nor any name can change a result."""
    return sorted(series, key=lambda one: (one.t[0], *one.measured[0], len(one), *np.nan_to_num(one.truth[0])))


def typical_interval(series: list[Series]) -> float:
    intervals = np.concatenate([np.zeros(0), *(np.diff(one.t) for one in series)])
    return round(float(np.clip(np.median(intervals), 1e-3, 600)), 4) if len(intervals) else 0.108
