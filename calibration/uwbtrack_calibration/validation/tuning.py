"""Tunes once on everything and once without each fold, and lets the folds say how far to trust the result."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from uwbtrack.tracking.model import RoomModel
from uwbtrack_calibration.fitting.replay import Replay
from uwbtrack_calibration.fitting.tuning import TuningParameters, apply, tune, tune_lead, tune_smoothing
from uwbtrack_calibration.recordings.sample import Sample
from uwbtrack_calibration.result import Step
from uwbtrack_calibration.validation.folds import FoldModels, track_left_out

_SHARES = (0, 0.25, 0.5, 0.75, 1)
# A least noise does harm to a tag that is quieter than those in the runs, so it has to earn its place clearly.
_CLEARLY_BETTER = 0.975


class _Trial(NamedTuple):
    """Models that go `share` of the way from the defaults to the tuned parameters, and their left-out RMSE."""

    rmse: float
    share: float
    models: FoldModels


def tune_and_check(
    start: RoomModel, runs: Sample, at_rest: bool, tick: Callable[[], object]
) -> tuple[FoldModels, list[Step]]:
    free, bounded = (_trials(start, runs, with_least_noise, at_rest, tick) for with_least_noise in (False, True))
    best_free, best_bounded = (min(trials, key=lambda trial: trial.rmse) for trials in (free, bounded))
    keeps_least = best_bounded.rmse < _CLEARLY_BETTER * best_free.rmse
    share = best_free.share
    effect = f"estimates' RMSE {free[0].rmse:.3f} to {(best_free if share else free[-1]).rmse:.3f} m"
    steps = [
        Step("Tuning through the filter", share > 0, effect + f", at {share:.0%} strength" * (0 < share < 1)),
        Step("Least noise", keeps_least, f"estimates' RMSE {best_free.rmse:.3f} to {best_bounded.rmse:.3f} m"),
    ]
    whole, without = (best_bounded if keeps_least else best_free).models
    reporting = {"lead": tune_lead(whole, Replay(runs)), "smoothing": tune_smoothing(whole, runs)}
    without = {fold: model.model_copy(update=reporting) for fold, model in without.items()}
    return FoldModels(whole.model_copy(update=reporting), without), steps


def _trials(
    start: RoomModel, runs: Sample, with_least_noise: bool, at_rest: bool, tick: Callable[[], object]
) -> list[_Trial]:
    def tune_without(fold: int | None) -> TuningParameters:
        others = runs[runs.fold != fold]
        parameters = tune(start, others if len(others) else runs, with_least_noise, at_rest)
        tick()
        return parameters

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(tune_without, [None, *runs.folds]))
    # The searches differ where the data is indifferent, or where one chased a single event. Their middle does not.
    middle = TuningParameters(*np.mean(found, axis=0).tolist())
    trials = []
    for share in _SHARES:
        whole, *others = (apply(start, parameters.part_way(share)) for parameters in (middle, *found[1:]))
        models = FoldModels(whole, dict(zip(runs.folds, others, strict=True)))
        trials.append(
            _Trial(float(np.sqrt(np.mean(track_left_out(models, runs, start.filter).errors ** 2))), share, models)
        )
    return trials
