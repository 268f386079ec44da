"""A calibration walk from mark to mark: what was recorded, and which mark should come next."""

from collections import Counter
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from uwbtrack.arrays import Floats
from uwbtrack.tracking.model import Metres
from uwbtrack.tracking.records import MAX_SECONDS, MAX_TAG_LENGTH, name_fault

MAX_MARKS = 100
MAX_ARRIVALS = 2000
CLOSEST_MARKS = 1.5


Seconds = Annotated[float, Field(ge=-MAX_SECONDS, le=MAX_SECONDS)]
Leg = tuple[int, int]


class Mark(BaseModel):
    name: str = Field(default="", max_length=32, description="By default its number, from 1.")
    x: Metres
    y: Metres


class Arrival(BaseModel):
    mark: int = Field(ge=0, description="Its index in `marks`.")
    t: Seconds = Field(description="Epoch seconds, on the service's clock.")
    tag_t: Seconds | None = Field(default=None, description="The same moment on the tag's own clock. By default, `t`.")
    distance: Metres | None = Field(default=None, description="How far from the mark the tag was seen.")

    @property
    def time(self) -> float:
        return self.t if self.tag_t is None else self.tag_t


class GuidedWalk(BaseModel):
    tag: str = Field(description="The tag that is carried.")
    marks: list[Mark] = Field(min_length=3, max_length=MAX_MARKS)
    fit_frame: bool = Field(default=False, description="The marks are measured from an origin of their own.")
    arrivals: list[Arrival] = Field(default=[], max_length=MAX_ARRIVALS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, mark in enumerate(self.marks, start=1):
            mark.name = mark.name.strip() or str(number)
        faults = (
            name_fault("the tag", self.tag, MAX_TAG_LENGTH),
            *(name_fault("a mark's name", m.name, 32) for m in self.marks),
        )
        if fault := next(filter(None, faults), None):
            raise ValueError(fault)
        close = np.argwhere(np.triu(self._distances() < CLOSEST_MARKS, 1))
        if len(close):
            first, second = (self.marks[index].name for index in close[0])
            raise ValueError(f"marks {first} and {second} are under {CLOSEST_MARKS} m apart; move or remove one")
        if any(arrival.mark >= len(self.marks) for arrival in self.arrivals):
            raise ValueError("an arrival is at a mark that is not in the list")
        if any(after.time <= before.time for before, after in pairwise(self.arrivals)):
            raise ValueError("the arrivals are not in time order")
        return self

    def passes(self) -> dict[Leg, int]:
        """Return how often each leg was walked. It has every leg between neighbours, and any other that was taken.

        Two marks are neighbours if no third lies in the circle between them, so on a grid the legs follow its lines.
        """
        squares = self._distances() ** 2
        crowded = (squares[:, None] + squares[None] <= 1.1 * squares[..., None]).sum(axis=2) > 2
        planned = {_leg(*pair): 0 for pair in np.argwhere(np.triu(~crowded, 1)).tolist()}
        walked = Counter(_leg(before.mark, after.mark) for before, after in pairwise(self.arrivals))
        return planned | {leg: count for leg, count in walked.items() if leg[0] != leg[1]}

    def next_mark(self) -> int:
        """Head for the nearest of the legs that were walked least, and turn back only if there is no other way.

        A leg is best walked in its rarer direction, since both tell the bias from how the tag is carried.
        """
        if not self.arrivals:
            return 0
        here, before = self.arrivals[-1].mark, self.arrivals[-2:][0].mark
        planned = self.model_copy(update={"arrivals": []}).passes()
        passes = {leg: count for leg, count in self.passes().items() if leg in planned}
        fewest, taken = min(passes.values()), Counter((a.mark, b.mark) for a, b in pairwise(self.arrivals))
        frontier, reached = [(here, here)], {here}
        for mark, first_step in frontier:
            around = [a + b - mark for a, b in passes if mark in (a, b)]
            for other in sorted(around, key=lambda other: (other == before, taken[mark, other] - taken[other, mark])):
                step = other if mark == here else first_step
                if passes[_leg(mark, other)] == fewest:
                    return step
                if other not in reached:
                    reached.add(other)
                    frontier.append((other, step))
        return (here + 1) % len(self.marks)

    def _distances(self) -> Floats:
        places = np.array([mark.x + 1j * mark.y for mark in self.marks])
        return np.asarray(np.abs(places[:, None] - places))


def _leg(one: int, other: int) -> Leg:
    return min(one, other), max(one, other)
