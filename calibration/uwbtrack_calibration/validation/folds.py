"""Tracks each fold with a model that was fitted without it."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.names import FilterName
from uwbtrack.tracking.model import RoomModel, load_model
from uwbtrack.tracking.rules import rules_for
from uwbtrack_calibration.fitting.replay import Replay
from uwbtrack_calibration.recordings.sample import Sample, lengths
from uwbtrack_calibration.validation.figures import RAW, UNCALIBRATED, Accuracy, accuracy


class FoldModels(NamedTuple):
    """`whole` serves for a fold that had no part in the fit anyway."""

    whole: RoomModel
    without: dict[int, RoomModel]


class Tracked(NamedTuple):
    positions: Floats
    errors: Floats
    radii: Floats
    noise_nis: Floats


def track_left_out(models: FoldModels, sample: Sample, name: FilterName) -> Tracked:
    found, radii, noise_nis = np.empty((len(sample), 2)), np.empty(len(sample)), np.empty(len(sample))
    for fold in sample.folds:
        rows = sample.fold == fold
        rules = rules_for(models.without.get(fold, models.whole), name)
        estimates, noise_nis[rows] = Replay(sample[rows]).track(rules)
        found[rows], radii[rows] = np.column_stack([estimates["x"], estimates["y"]]), estimates["r95"]
    return Tracked(found, lengths(found - sample.truth), radii, noise_nis)


def baseline_scores(sample: Sample) -> dict[str, Accuracy]:
    """Score what a user has with no calibration: the readings, and the tracker with the generic model."""
    generic = load_model()
    tracked = track_left_out(FoldModels(generic, {}), sample, generic.filter)
    return {RAW: accuracy(lengths(sample.errors)), UNCALIBRATED: accuracy(tracked.errors, tracked.radii)}
