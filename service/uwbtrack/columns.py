"""Estimates or ranges on their way out of the store, with a contiguous array for each field."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from uwbtrack.arrays import Names, Selection
from uwbtrack.tracking.records import RECORD, SECOND, STATUSES, Estimates


@dataclass(frozen=True)
class Columns:
    """A field of text, such as `tag`, is a column of indices into its `labels`."""

    arrays: Mapping[str, NDArray[Any]]
    labels: Mapping[str, Names]

    @classmethod
    def of(cls, estimates: Estimates) -> Self:
        arrays = {name: estimates.records[name] for name in RECORD.names or ()}
        return cls(arrays | {"tag": np.arange(len(estimates))}, {"tag": estimates.tag, "status": STATUSES})

    def numbers(self, name: str) -> NDArray[Any]:
        return np.asarray(self.arrays["t_us"] / SECOND) if name == "t" else self.arrays[name]

    def values(self, name: str) -> list[Any]:
        numbers = self.numbers(name)
        return list((self.labels[name][numbers] if name in self.labels else numbers).tolist())

    def as_estimates(self) -> Estimates:
        records = np.zeros(len(self), RECORD)
        for name in self.arrays.keys() & set(RECORD.names or ()):
            records[name] = self.arrays[name]
        return Estimates(self.labels["tag"][self.arrays["tag"]], records)

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)({name: array[rows] for name, array in self.arrays.items()}, self.labels)
