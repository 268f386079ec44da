"""Calibration from ranges, from top to bottom. A walk gives the offsets. Truth also gives the noise and `r95`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.errors import InputError
from uwbtrack.estimation.names import FilterName
from uwbtrack.ranging.anchors import Anchors
from uwbtrack.ranging.model import RangeModel
from uwbtrack.ranging.rules import anchor_offsets
from uwbtrack.tracking.model import RoomModel, Uncertainty, load_model
from uwbtrack_calibration.fitting.adjustment import Adjustment, Offsets, Priors
from uwbtrack_calibration.fitting.range_noise import fit_range_noise, fit_range_radius, gain_of, tune_noise
from uwbtrack_calibration.fitting.range_offsets import (
    FEWEST_CELLS,
    FREE,
    Choice,
    Misplaced,
    adjustment_for,
    choose_offsets,
    find_misplaced,
)
from uwbtrack_calibration.fitting.snapshots import Snapshots, take_snapshots
from uwbtrack_calibration.recordings.range_lag import take_out_clock_error
from uwbtrack_calibration.recordings.range_runs import RangeRun
from uwbtrack_calibration.result import Step
from uwbtrack_calibration.validation.figures import Accuracy
from uwbtrack_calibration.validation.range_figures import Errors, baselines, scored_rows, track_errors

# Tags differ in their antenna delay, so each goes on learning its own offset from the room's.
_OFFSET_SPREAD, _SCALE_SPREAD = 0.1, 0.003
_FEWEST_SCORED = 40
_MOST_RANGES_TO_TUNE = 150_000


@dataclass(frozen=True)
class RangeCalibration:
    """`scores` are from stretches that were left out of the offsets' fit. Without truth there are none."""

    model: RoomModel
    runs: Sequence[RangeRun]
    snapshots: Snapshots
    choice: Choice
    misplaced: Misplaced | None
    steps: list[Step]
    scores: dict[str, Accuracy] = field(default_factory=dict)


def calibrate_ranges(
    runs: Sequence[RangeRun], anchors: Anchors, name: FilterName, trust_clock: bool, notes: list[str]
) -> RangeCalibration:
    def as_room(part: RangeModel) -> RoomModel:
        return part.added_to(load_model().model_copy(update={"calibrated": True, "filter": name}))

    def snapshots_of(some: Sequence[RangeRun], part: RangeModel) -> Snapshots:
        return take_snapshots(some, [run.path(as_room(part), anchors) for run in some], anchors)

    # The snapshots rest on a track, so they are taken again once rough offsets have improved it.
    model = RangeModel(layout=anchors)
    runs, delay = take_out_clock_error(runs, [run.path(as_room(model), anchors) for run in runs], trust_clock, notes)
    _check_ground(snapshots := snapshots_of(runs, model))
    rough = adjustment_for(snapshots, anchors).fit(snapshots, FREE._replace(anchor=0.05))
    _check_ground(snapshots := snapshots_of(runs, _with_offsets(model, rough)))

    adjustment = adjustment_for(snapshots, anchors)
    choice, misplaced = choose_offsets(snapshots, anchors, adjustment), find_misplaced(snapshots, anchors, adjustment)
    if choice.priors != Priors():
        model = _with_offsets(model, adjustment.fit(snapshots, choice.priors))
        model = model.model_copy(update={"offset_spread": _OFFSET_SPREAD, "scale_spread": _SCALE_SPREAD})
    if sum(len(scored_rows(run)) for run in runs) < _FEWEST_SCORED:
        notes += ["There is too little truth to fit the noise with."] * any(run.has_truth.any() for run in runs)
        return RangeCalibration(as_room(model), runs, snapshots, choice, misplaced, choice.steps)

    halves = _halves([run for run in runs if run.has_truth.any()])
    others = [_fitted_to(snapshots_of(half, model), adjustment, choice, anchors) for half in reversed(halves)]

    def by_half(part: RangeModel) -> list[Errors]:
        models = (as_room(_with_offsets(part, offsets)) for offsets in others)
        return [track_errors(half, own, anchors) for half, own in zip(halves, models, strict=True)]

    def left_out(part: RangeModel) -> Errors:
        return Errors.join(by_half(part))

    def error_of(part: RangeModel) -> Floats:
        return np.array([max(1e-6, errors.accuracy.rmse) for errors in by_half(part) if len(errors.distances)])

    steps = list(choice.steps)
    mixture = fit_range_noise(runs, [_range_errors(run, model, anchors) for run in runs])

    def better(step: str, before: RangeModel, candidate: RangeModel) -> RangeModel:
        if candidate == before:
            return before
        gain = gain_of(error_of(candidate), error_of(before))
        steps.append(Step(step, gain > 0, f"{abs(gain):.0%} {'less' if gain > 0 else 'more'} position error"))
        return candidate if gain > 0 else before

    model = better(f"a delay of {delay:.2f} s", model, model.model_copy(update={"lead": delay}))
    model = better("the fitted noise mixture", model, model.model_copy(update={"noise": mixture}))
    model = better("settings tuned on the truth", model, tune_noise(model, error_of))
    radius = fit_range_radius(*left_out(model.model_copy(update={"uncertainty": Uncertainty()})))
    model = model.model_copy(update={"uncertainty": radius})
    scores = baselines([run for half in halves for run in half], anchors) | {name: left_out(model).accuracy}
    return RangeCalibration(as_room(model), runs, snapshots, choice, misplaced, steps, scores)


def _check_ground(snapshots: Snapshots) -> None:
    if snapshots.cells < FEWEST_CELLS:
        raise InputError(
            "the tags hardly moved, and an offset cannot be told from a place unless they do. Carry a tag around the "
            "room for two minutes, where it hears three anchors or more."
        )


def _with_offsets(model: RangeModel, offsets: Offsets) -> RangeModel:
    assert model.layout is not None
    own = dict(zip(model.layout.names, offsets.anchors.round(4).tolist(), strict=True))
    scale = round(float(np.clip(offsets.scale, -0.5, 0.5)), 5)
    fitted = {"offset": round(float(np.clip(offsets.offset, -999, 999)), 4), "scale": scale}
    return model.model_copy(update=fitted | {"anchor_offsets": {name: size for name, size in own.items() if size}})


def _halves(runs: Sequence[RangeRun]) -> tuple[list[RangeRun], list[RangeRun]]:
    """Cut each run in the middle of its truth. Of long recordings, the part around that cut is enough."""
    reach = max(2000, _MOST_RANGES_TO_TUNE // (2 * len(runs)))
    cuts = [(run, int(np.median(np.flatnonzero(run.has_truth)))) for run in runs if len(run) > 1]
    cuts = [(run, max(1, cut)) for run, cut in cuts][: _MOST_RANGES_TO_TUNE // 2000]
    return [run[max(0, cut - reach) : cut] for run, cut in cuts], [run[cut : cut + reach] for run, cut in cuts]


def _fitted_to(snapshots: Snapshots, adjustment: Adjustment, choice: Choice, anchors: Anchors) -> Offsets:
    return adjustment.fit(snapshots, choice.priors) if len(snapshots.cell) else Offsets.none(len(anchors.names))


def _range_errors(run: RangeRun, model: RangeModel, anchors: Anchors) -> Floats:
    truth = np.column_stack([run.truth[:, :2], np.nan_to_num(run.truth[:, 2], nan=float(np.mean(anchors.heights)))])
    distances = np.linalg.norm(truth - anchors.places[run.anchor], axis=1)
    return np.asarray(run.ranges.range - (1 + model.scale) * distances - anchor_offsets(model, anchors)[run.anchor])
