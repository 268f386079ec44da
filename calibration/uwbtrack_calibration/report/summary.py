"""A calibration in a few lines of text."""

import textwrap
from collections.abc import Iterator

from uwbtrack.estimation.mixtures import divergence_from_gaussian
from uwbtrack.wording import counted
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.result import Calibration
from uwbtrack_calibration.validation.figures import accuracy_table


def describe_data(recordings: Recordings) -> str:
    parts = []
    if points := recordings.stationary:
        kind = "surveyed" if recordings.surveyed else "unsurveyed"
        parts.append(f"{sum(map(len, points)):,} readings at {counted(len(points), f'{kind} point')}")
    if runs := recordings.runs:
        parts.append(f"{sum(map(len, runs)):,} readings on {counted(len({run.source for run in runs}), 'run')}")
    return ", and ".join(parts)


def describe_validation(recordings: Recordings, calibration: Calibration) -> str:
    assert calibration.validation is not None
    text = f"Accuracy with {calibration.validation.scheme} left out of the fit"
    if not recordings.runs:
        text += ", their errors laid on a simulated walk"
    return text if recordings.has_truth else f"{text} (scatter only, since the bias is unknown)"


def summarise(recordings: Recordings, calibration: Calibration, advice: list[str]) -> str:
    return "\n".join(_lines(recordings, calibration, advice))


def _lines(recordings: Recordings, calibration: Calibration, advice: list[str]) -> Iterator[str]:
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
