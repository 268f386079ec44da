"""Reference tags: what their recent errors say about the room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uwbtrack.spatial.reference_kernel import REFERENCE_STATE, watch
from uwbtrack.tracking.records import RECORD


class Reference(NamedTuple):
    """`state` has the fields of `REFERENCE_STATE`, and is empty until the tag is heard under the present model."""

    tag: str
    x: float
    y: float
    state: dict[str, float]

    @property
    def drifted(self) -> bool:
        return bool(self.state.get("moved") or self.state.get("uncovered"))


def show_drift(references: Sequence[Reference]) -> bool:
    """A bias that has moved counts anywhere. But `r95` is meant to miss at one place in twenty, so that takes half."""
    heard = [reference.state for reference in references if reference.state]
    return any(state["moved"] for state in heard) or 0 < len(heard) <= 2 * sum(state["uncovered"] for state in heard)


def warm_kernel() -> None:
    watch(np.zeros(1, REFERENCE_STATE), np.zeros((1, 2)), np.zeros(1, np.int64), np.zeros(1, RECORD))
