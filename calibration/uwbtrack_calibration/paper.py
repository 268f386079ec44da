"""Calibration as the paper does it: one mixture for each noise on each axis, and nothing else."""

import numpy as np

from uwbtrack.estimation.names import FILTER_NAMES, FilterName
from uwbtrack.tracking.model import FORMAT, RoomModel
from uwbtrack_calibration.fitting.motion import velocity_changes
from uwbtrack_calibration.fitting.noise import NoiseSamples, fit_noise
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.recordings.sample import make_sample
from uwbtrack_calibration.recordings.series import Series, typical_interval
from uwbtrack_calibration.result import Calibration, Validation
from uwbtrack_calibration.validation.figures import accuracy
from uwbtrack_calibration.validation.folds import FoldModels, baseline_scores, track_left_out
from uwbtrack_calibration.validation.simulated_walk import on_simulated_walks


def calibrate_paper(recordings: Recordings, name: FilterName, seed: int, validate: bool = False) -> Calibration:
    """Errors come from the stationary tags, or from the runs if there are none. `validate` refits per fold."""
    slot = typical_interval(recordings.runs or recordings.stationary)

    def fit(stationary: list[Series], runs: list[Series]) -> tuple[RoomModel, NoiseSamples]:
        errors = np.concatenate([series.errors for series in stationary or runs])
        samples = NoiseSamples(errors, velocity_changes(runs if recordings.measured_runs else [], slot))
        x, y = fit_noise(samples, slot, seed)
        return RoomModel(format=FORMAT, filter=name, slot=slot, x=x, y=y), samples

    model, samples = fit(recordings.stationary, recordings.runs)
    if not validate:
        return Calibration("paper", model, samples, (model.x, model.y))
    sample, scheme = make_sample([] if recordings.runs else recordings.stationary, recordings.runs)
    models, places = FoldModels(model, {}), None
    if recordings.runs:
        for fold in sample.folds:
            others = sample[sample.fold != fold]
            runs = [
                Series("", "", others.t[rows], others.measured[rows], others.truth[rows]) for rows in others.pieces()
            ]
            models.without[fold] = fit(recordings.stationary, runs)[0]
    else:
        sample, scheme, places = on_simulated_walks(sample, sample.errors, slot, seed), "nothing", len(sample.folds)
    tracked = {other: track_left_out(models, sample, other) for other in FILTER_NAMES}
    scores = baseline_scores(sample) | {other: accuracy(it.errors, it.radii) for other, it in tracked.items()}
    validation = Validation(scheme, sample, tracked[name].positions, scores, places)
    return Calibration("paper", model, samples, (model.x, model.y), validation)
