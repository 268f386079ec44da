"""A room whose ranges go wrong as real ones do: offsets, a scale, errors that depend on place, blocking and spikes."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats, Names
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.records import Ranges
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Recording

_WAVES = 10
_BLOCKED_EXCESS = 0.5


class RangeRecording(NamedTuple):
    """`truth` has the tag's x, y and z for each range."""

    ranges: Ranges
    truth: Floats


@dataclass(frozen=True)
class RangingRoom:
    """Sizes are standard deviations in metres. `seed` fixes each anchor's offset, and where its path is blocked.

    `lasting` is the error that depends on the tag's place. A tag hears its `heard` nearest anchors.
    """

    anchors: Anchors
    offset: float = 0.25
    scale: float = 0.004
    anchor_offsets: float = 0.1
    lasting: float = 0.04
    scatter: float = 0.05
    blocked_share: float = 0.06
    wild_share: float = 0.004
    lost_share: float = 0.03
    heard: int = 8
    seed: int = 0

    @property
    def offsets(self) -> Floats:
        """Each anchor's whole offset."""
        return self.offset + np.random.default_rng([self.seed, 5]).normal(
            0, self.anchor_offsets, len(self.anchors.anchors)
        )

    def measure(self, tags: Names, t: Floats, positions: Floats, rng: np.random.Generator) -> RangeRecording:
        """Return the ranges of tags at these places, to the millimetre. Without a z, tags are at the usual height."""
        if positions.shape[1] == 2:
            positions = np.column_stack([positions, np.full(len(t), np.mean(self.anchors.heights))])
        distances = np.linalg.norm(positions[:, None] - self.anchors.places, axis=2)
        nearest = np.sort(np.argsort(distances, axis=1)[:, : self.heard], axis=1)
        moment, column = np.nonzero(rng.random(nearest.shape) >= self.lost_share)
        anchor, truth = nearest[moment, column], positions[moment]
        field = np.random.default_rng([self.seed, 6])
        waves = field.normal(0, 0.6, (len(self.anchors.anchors), 2, _WAVES, 2))
        phases = field.uniform(0, 7, waves.shape[:3])
        angles = np.einsum("nkwi,ni->nkw", waves[anchor], truth[:, :2]) + phases[anchor]
        lasting, shadow = np.sin(angles).sum(axis=2).T * np.sqrt(2 / _WAVES)
        blocked = shadow > NormalDist().inv_cdf(1 - max(self.blocked_share, 1e-12))
        errors = self.offsets[anchor] + self.lasting * lasting + rng.normal(0, self.scatter, len(anchor))
        errors += blocked * rng.gamma(2, _BLOCKED_EXCESS / 2, len(anchor))
        errors += (rng.random(len(anchor)) < self.wild_share) * 5 * rng.standard_t(1.5, len(anchor))
        measured = np.round((1 + self.scale) * distances[moment, anchor] + errors, 3)
        names = np.array(self.anchors.names, dtype=object)[anchor]
        return RangeRecording(Ranges.of(tags[moment], t[moment], names, measured), truth)

    def follow(self, walk: Recording, rng: np.random.Generator) -> RangeRecording:
        """Return the ranges that the tags of a recording would have given."""
        return self.measure(walk.readings.tag, walk.readings.t, walk.truth, rng)


def wall_anchors(room: SimulatedRoom, height: float = 1.0) -> Anchors:
    """Put an anchor in each corner, and one in the middle of each long wall."""
    shares = (0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)
    places = {f"A{n + 1}": [*(room.size * share).tolist(), (2.4, 2.8)[n % 2]] for n, share in enumerate(shares)}
    return Anchors.of(places, height)
