"""A calibration in a few lines of text."""

import textwrap
from collections.abc import Iterator

from uwbtrack.estimation.mixtures import divergence_from_gaussian
from uwbtrack.tracking.evidence import Evidence, LeftOutFigures
from uwbtrack.wording import counted
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.result import Calibration
from uwbtrack_calibration.validation.figures import RAW, UNCALIBRATED, accuracy_table
from uwbtrack_calibration.validation.verdict import judge


def describe_data(recordings: Recordings) -> str:
    parts = []
    if points := recordings.stationary:
        kind = "surveyed" if recordings.surveyed else "unsurveyed"
        parts.append(f"{sum(map(len, points)):,} readings at {counted(len(points), f'{kind} point')}")
    if runs := recordings.runs:
        kind = "walk" if recordings.from_waypoints else "run"
        count = counted(len({run.source for run in runs}), kind) + " between marks" * recordings.from_waypoints
        parts.append(f"{sum(map(len, runs)):,} readings on {count}")
    return ", and ".join(parts)


def describe_validation(recordings: Recordings, calibration: Calibration) -> str:
    assert calibration.validation is not None
    text = f"Accuracy with {calibration.validation.scheme} left out of the fit"
    if calibration.validation.places is not None:
        text += ", their errors laid on a simulated walk"
    return text if recordings.has_truth else f"{text} (scatter only, since the bias is unknown)"


def evidence_for(recordings: Recordings, calibration: Calibration) -> Evidence:
    """It names no file, so that the same readings always give the same model file."""
    verdict, figures = judge(recordings, calibration), None
    if calibration.validation:
        raw, before, own = (
            calibration.validation.scores[name] for name in (RAW, UNCALIBRATED, calibration.model.filter)
        )
        found = {
            "rmse": own.rmse,
            "p95": own.p95,
            "coverage": own.coverage,
            "raw_rmse": raw.rmse,
            "uncalibrated_rmse": before.rmse,
        }
        figures = LeftOutFigures(**{name: round(value or 0, 4) for name, value in found.items()})
    return Evidence(
        fitted_on=describe_data(recordings), accepted=verdict.accepted, verdict=str(verdict), left_out=figures
    )


def summarise(recordings: Recordings, calibration: Calibration, advice: list[str]) -> str:
    return "\n".join(_lines(recordings, calibration, advice))


def _lines(recordings: Recordings, calibration: Calibration, advice: list[str]) -> Iterator[str]:
    verdict = judge(recordings, calibration)
    yield verdict.headline
    yield textwrap.fill(verdict.reasons, 110)
    yield ""
    yield from recordings.notes
    yield f"Calibrated by the {calibration.method} method from {describe_data(recordings)}."
    yield "\nFitted mixtures, with the KL divergence from the moment-matched Gaussian"
    for axis, noises in zip("xy", calibration.fitted, strict=True):
        for kind, noise in noises:
            components = counted(len(noise.weights), "component")
            yield f"  {axis} {kind:12} {components:13} KL {divergence_from_gaussian(noise.mixture()):.4f}"
    if calibration.steps:
        yield "\nSteps, each judged on data that was left out"
        yield from (f"  {'kept' if kept else 'dropped':8} {name}: {why}" for name, kept, why in calibration.steps)
    if calibration.validation:
        yield f"\n{describe_validation(recordings, calibration)}"
        yield textwrap.indent(accuracy_table(calibration.validation.scores, calibration.model.filter), "  ")
    if advice:
        yield "\nAdvice"
        yield from (f"  - {line}" for line in advice)
