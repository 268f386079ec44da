"""Whether a model is worth installing, in plain words."""

import math
from typing import NamedTuple

from uwbtrack.wording import counted
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.result import Calibration, Validation
from uwbtrack_calibration.validation.figures import RAW, UNCALIBRATED

_LEAST_GAIN, _LEAST_GAIN_ON_SIMULATED_WALK = 0.02, 0.08
_FEWEST_PLACES = 4
_SHORTEST_LONE_RUN = 45


class Verdict(NamedTuple):
    accepted: bool
    headline: str
    reasons: str

    def __str__(self) -> str:
        return f"{self.headline} {self.reasons}"


def judge(recordings: Recordings, calibration: Calibration) -> Verdict:
    if not (validation := calibration.validation):
        return Verdict(False, "This model was not checked.", "Pass --report to compare it with the uncalibrated one.")
    raw, before, own = (validation.scores[name] for name in (RAW, UNCALIBRATED, calibration.model.filter))
    figures = (
        f"Its {'error' if recordings.has_truth else 'scatter'} is {own.rmse:.3f} m, beside {before.rmse:.3f} m with no "
        f"calibration and {raw.rmse:.3f} m for the raw readings. Its r95 held the truth {own.coverage:.0%} of the "
        f"time, and the uncalibrated one {before.coverage:.0%}."
    )
    if own.rmse >= min(raw.rmse, before.rmse * (1 - _least_gain(validation))):
        how = "no" if own.rmse >= min(raw.rmse, before.rmse) else "not clearly"
        return Verdict(False, f"Do not install this model: it is {how} better than the uncalibrated one.", figures)
    if doubt := _too_little(recordings, validation):
        return Verdict(False, "Do not install this model yet: there is too little data to tell.", f"{doubt} {figures}")
    if not recordings.has_truth:
        figures += " Bias is not in these figures, and it is usually the larger error."
    elif not recordings.runs:
        figures += " These figures are from tags at rest, and tags that move may gain much less, or nothing."
    return accept(1 - own.rmse / before.rmse, figures, "" if recordings.runs else "for tags at rest ")


def accept(gain: float, figures: str, where: str = "") -> Verdict:
    worth = "is worth installing" if gain >= 0.1 else "helps a little"
    return Verdict(True, f"This model {worth}: {where}it takes {gain:.0%} off the uncalibrated model's error.", figures)


def _least_gain(validation: Validation) -> float:
    """A smaller gain may be chance. On a simulated walk, it may also be the simulation's."""
    by_chance = 2 / math.sqrt(len(validation.sample))
    return max(by_chance, _LEAST_GAIN if validation.places is None else _LEAST_GAIN_ON_SIMULATED_WALK)


def _too_little(recordings: Recordings, validation: Validation) -> str | None:
    if validation.places is not None:
        known = recordings.trusted_points + recordings.walked
        places = min(validation.places, len({(*one.truth.mean(axis=0).round(1), one.across) for one in known}))
        if recordings.has_truth and places < _FEWEST_PLACES:
            return f"It was checked at {counted(places, 'place')}, and that takes {_FEWEST_PLACES} or more."
        return None
    seconds, is_lone = (
        max(run.t[-1] - run.t[0] for run in recordings.runs),
        len({run.source for run in recordings.runs}) == 1,
    )
    if is_lone and not recordings.surveyed and seconds < _SHORTEST_LONE_RUN:
        return f"One run of {seconds:.0f} s can have a bias that the next does not. Record a second run."
    return None
