"""Where a room's anchors are, and how high its tags are carried."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, field_validator

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.ranging.records import MAX_ANCHOR_LENGTH
from uwbtrack.tracking.model import Metres, Section
from uwbtrack.tracking.records import name_fault
from uwbtrack.wording import describe_faults, listed

MAX_ANCHORS = 4096
# Anchors whose standard deviation across a line is less than this, in metres, cannot tell its two sides apart.
LINE_WIDTH = 0.08
_CARRIED = (0.0, 2.0)

Height = Metres | tuple[Metres, Metres]


class Anchor(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    anchor: str = Field(description="The name that ranges give for it.")
    x: Metres
    y: Metres
    z: Metres = 0.0

    @field_validator("anchor")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if fault := name_fault("the name", name, MAX_ANCHOR_LENGTH):
            raise ValueError(fault)
        return name


class Anchors(Section):
    """A room's anchors, in metres."""

    height: Height | None = Field(
        default=None,
        description="The tags' usual height, or the lowest and the highest. Without it, tags are between 0 and 2 m, "
        "or at 0 if every anchor is.",
    )
    anchors: Sequence[Anchor] = Field(max_length=MAX_ANCHORS)

    @field_validator("height")
    @classmethod
    def _check_height(cls, height: Height | None) -> Height | None:
        if isinstance(height, tuple) and not 0 <= height[1] - height[0] <= 1000:
            raise ValueError("give the lowest height first, and the highest no more than 1,000 m above it")
        return height

    @field_validator("anchors")
    @classmethod
    def _check_names(cls, anchors: Sequence[Anchor]) -> Sequence[Anchor]:
        if twice := [name for name, count in Counter(each.anchor for each in anchors).items() if count > 1]:
            raise ValueError(f"{listed(twice)} is given more than once; give each anchor a name of its own")
        return anchors

    @classmethod
    def of(cls, places: Mapping[str, Sequence[float]], height: Height | None = None) -> Self:
        """Make anchors from each name's x, y and, if it is not 0, z. Bad values raise `InputError`."""
        entries: list[dict[str, Any]] = [
            {"anchor": name, **dict(zip("xyz", place, strict=False))} for name, place in places.items()
        ]
        try:
            return cls.model_validate({"height": height, "anchors": entries})
        except ValidationError as error:
            raise InputError(describe_faults(error.errors())) from None

    @property
    def names(self) -> list[str]:
        return [each.anchor for each in self.anchors]

    @property
    def places(self) -> Floats:
        return np.array([(each.x, each.y, each.z) for each in self.anchors]).reshape(-1, 3)

    @property
    def heights(self) -> tuple[float, float]:
        """The lowest and the highest that a tag is taken to be."""
        if self.height is None:
            return _CARRIED if any(each.z for each in self.anchors) else (0.0, 0.0)
        return self.height if isinstance(self.height, tuple) else (self.height, self.height)

    @property
    def spacing(self) -> float:
        """The usual distance from an anchor to its third nearest, seen from above."""
        places = self.places[:, :2]
        if len(places) < 2:
            return 0.0
        distances = np.linalg.norm(places[:: 1 + len(places) // 64, None] - places, axis=2)
        return float(np.median(np.sort(distances, axis=1)[:, min(3, len(places) - 1)]))

    def with_height(self, height: Height | None) -> Self:
        return self if height is None else self.of(dict(zip(self.names, self.places.tolist(), strict=True)), height)

    def merged(self, others: Iterable[Anchor], height: Height | None, *, replace: bool) -> Self:
        """Add anchors, and take the height if one is given. Those of the same name are moved only with `replace`."""
        places = {each.anchor: (each.x, each.y, each.z) for each in self.anchors}
        places |= {each.anchor: (each.x, each.y, each.z) for each in others if replace or each.anchor not in places}
        return self.of(places, self.height if height is None else height)

    def geometry_problem(self) -> str | None:
        """Say why ranges to these anchors cannot give one position, if they cannot."""
        if not self.anchors:
            return "there are no anchors. Give at least three that are not in one line."
        if len(self.anchors) > 2 and np.linalg.eigvalsh(np.cov(self.places[:, :2].T, bias=True))[0] >= LINE_WIDTH**2:
            return None
        return (
            "seen from above, the anchors lie in one line, so ranges cannot tell which side of it a tag is on. "
            "Add an anchor, or move one, a few metres away from that line."
        )
