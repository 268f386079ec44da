"""A room whose readings go wrong as real ones do: a bias that depends on place, scatter, and spikes."""

from dataclasses import dataclass

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import Mixture, sample, scalar_mixture

SLOT = 0.108
_SCATTER = scalar_mixture([0.92, 0.08], [0, 0], [0.06**2, 0.22**2])


@dataclass(frozen=True)
class SimulatedRoom:
    """`seed` fixes the bias, which is the room's own. `bias` is its typical size on each axis."""

    width: float = 20.0
    depth: float = 12.0
    bias: float = 0.12
    scatter: Mixture = _SCATTER
    spike_share: float = 0.003
    seed: int = 0

    @property
    def size(self) -> Floats:
        return np.array([self.width, self.depth])

    def bias_at(self, positions: Floats) -> Floats:
        """A smooth field, made of waves some ten metres long."""
        rng = np.random.default_rng([self.seed, 1])
        waves, phases, amplitudes = (
            rng.normal(0, 0.4, (2, 12)),
            rng.uniform(0, 7, 12),
            rng.normal(size=(12, 2)),
        )
        field: Floats = self.bias * np.sin(positions @ waves + phases) @ amplitudes / np.sqrt(6)
        return field

    def measure(self, positions: Floats, rng: np.random.Generator) -> Floats:
        """Return a reading for each true position, to the millimetre."""
        scatter = sample(self.scatter, positions.size, rng)[0].reshape(positions.shape)
        spikes = rng.normal(0, 3, positions.shape) * (rng.random((len(positions), 1)) < self.spike_share)
        return np.round(positions + self.bias_at(positions) + scatter + spikes, 3)
