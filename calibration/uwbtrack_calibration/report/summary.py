"""A calibration in a few lines of text."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from uwbtrack.estimation.mixtures import divergence_from_gaussian
from uwbtrack.tracking.evidence import Evidence, LeftOutFigures
from uwbtrack.wording import counted
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.result import Calibration, Step
from uwbtrack_calibration.validation.figures import RAW, TERMS, UNCALIBRATED, Accuracy, accuracy_table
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
    verdict, validation = judge(recordings, calibration), calibration.validation
    figures = left_out_figures(validation.scores, calibration.model.filter) if validation else None
    return Evidence(
        fitted_on=describe_data(recordings), accepted=verdict.accepted, verdict=str(verdict), left_out=figures
    )


def left_out_figures(scores: Mapping[str, Accuracy], name: str) -> LeftOutFigures:
    raw, before, own = scores[RAW], scores[UNCALIBRATED], scores[name]
    found = {"rmse": own.rmse, "p95": own.p95, "coverage": own.coverage}
    found |= {"raw_rmse": raw.rmse, "uncalibrated_rmse": before.rmse}
    return LeftOutFigures(**{figure: round(value or 0, 4) for figure, value in found.items()})


def describe_steps(steps: Sequence[Step]) -> list[str]:
    lines = [f"  {'kept' if kept else 'dropped':8} {name}: {why}" for name, kept, why in steps]
    return ["\nSteps, each judged on data that was left out", *lines] if steps else []


def summarise(recordings: Recordings, calibration: Calibration, advice: list[str]) -> str:
    return "\n".join(_lines(recordings, calibration, advice))


def _lines(recordings: Recordings, calibration: Calibration, advice: list[str]) -> Iterator[str]:
    verdict = judge(recordings, calibration)
    yield verdict.headline
    yield textwrap.fill(verdict.reasons, 110)
    yield ""
    yield from recordings.notes
    yield f"Calibrated by the {calibration.method} method from {describe_data(recordings)}."
    yield "\nFitted noise, as mixtures of Gaussians. The KL divergence is 0 if one Gaussian would do as well."
    for axis, noises in zip("xy", calibration.fitted, strict=True):
        for kind, noise in noises:
            components = counted(len(noise.weights), "component")
            yield f"  {axis} {kind:12} {components:13} KL {divergence_from_gaussian(noise.mixture()):.4f}"
    yield from describe_steps(calibration.steps)
    if calibration.validation:
        yield f"\n{describe_validation(recordings, calibration)}"
        yield textwrap.indent(accuracy_table(calibration.validation.scores, calibration.model.filter), "  ")
        yield textwrap.indent(TERMS, "  ")
    if advice:
        yield "\nAdvice"
        yield from (f"  - {line}" for line in advice)
