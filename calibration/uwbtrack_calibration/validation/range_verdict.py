"""Whether a model of ranges is worth installing, in plain words."""

from uwbtrack.wording import listed
from uwbtrack_calibration.fitting.adjustment import Priors
from uwbtrack_calibration.fitting.range_offsets import Misplaced
from uwbtrack_calibration.from_ranges import RangeCalibration
from uwbtrack_calibration.validation.figures import RAW, UNCALIBRATED
from uwbtrack_calibration.validation.verdict import Verdict, accept

_LEAST_GAIN = 0.02
_ENOUGH_CELLS = 8


def judge_ranges(calibration: RangeCalibration) -> Verdict:
    verdict = _with_truth(calibration) if calibration.scores else _from_a_walk(calibration)
    if calibration.misplaced:
        return verdict._replace(reasons=f"{_describe(calibration.misplaced)} {verdict.reasons}")
    return verdict


def _describe(misplaced: Misplaced) -> str:
    (x, y), rivals = misplaced.place, misplaced.others
    return (
        f"Anchor {misplaced.anchor!r} looks misplaced: it seems to be at x = {x:.2f}, y = {y:.2f}, which is "
        f"{misplaced.distance:.1f} m from where it was entered. "
        + f"A mistake in {listed(rivals)} would look much the same. " * bool(rivals)
        + "Measure it, correct its place, and calibrate again."
    )


def _with_truth(calibration: RangeCalibration) -> Verdict:
    raw, before, own = (calibration.scores[name] for name in (RAW, UNCALIBRATED, calibration.model.filter))
    figures = (
        f"Its error is {own.rmse:.3f} m, beside {before.rmse:.3f} m with no calibration and {raw.rmse:.3f} m for "
        f"plain least squares. Its r95 held the truth {own.coverage:.0%} of the time, and the uncalibrated one "
        f"{before.coverage:.0%}."
    )
    if (gain := 1 - own.rmse / before.rmse) < _LEAST_GAIN:
        return Verdict(False, "Do not install this model: it is not clearly better than the uncalibrated one.", figures)
    return accept(gain, figures)


def _from_a_walk(calibration: RangeCalibration) -> Verdict:
    choice, cells = calibration.choice, calibration.snapshots.cells
    figures = (
        f"At places that were left out of the fit, the ranges disagree with each other by {choice.after:.3f} m, beside "
        f"{choice.before:.3f} m with no offsets. With no truth the error of the positions is not known, so r95 stays "
        "the tracker's own estimate."
    )
    if choice.priors == Priors():
        return Verdict(False, "There is nothing to install: this walk shows no offset in the ranges.", figures)
    if calibration.misplaced:
        # The offsets have taken up part of the mistake, which can make positions far worse than with no model.
        return Verdict(False, "Do not install this model yet: correct an anchor's place first.", figures)
    if cells < _ENOUGH_CELLS:
        ground = f"The walk covers about {cells} m². Walk around the whole room."
        return Verdict(False, "Do not install this model yet: there is too little data to tell.", f"{ground} {figures}")
    return Verdict(True, "This model is worth installing: its offsets make the ranges agree better.", figures)
