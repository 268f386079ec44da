"""What can be taken out of readings before the filter sees them: a delay, a constant offset and a map."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack_calibration.fitting.area import Area
from uwbtrack_calibration.fitting.bias import Bias, Cells, Smoothness, choose_smoothness, fit_bias
from uwbtrack_calibration.fitting.delay import earlier_truth, measure_delay
from uwbtrack_calibration.recordings.sample import Sample, lengths, ordinary
from uwbtrack_calibration.result import Step

_WORTHWHILE = 0.998


@dataclass(frozen=True)
class Correction:
    """In `corrected`, each reading has had taken out the bias that was learned without its fold."""

    delay: float
    bias: Bias
    cells: Cells
    corrected: Sample
    steps: list[Step]


def learn_correction(sample: Sample, area: Area, has_truth: bool, tick: Callable[[], object]) -> Correction:
    """Try each step in turn, and keep it only if it helps the readings that were left out."""
    delay, helps, steps = 0.0, False, []
    if sample.moving.any():
        delay, helps = measure_delay(sample[sample.moving])
    first_delay = delay * helps
    cells = Cells.of(then := replace(sample, truth=earlier_truth(sample, first_delay)), area)
    if not has_truth:
        step = Step("Bias", False, "it cannot be learned without surveyed points or runs with truth")
        return Correction(0.0, fit_bias(cells, area, None, with_offset=False), cells, sample, [step])
    smoothness = choose_smoothness(cells, then, area, tick)
    mapped = _left_out(sample, cells, area, smoothness)
    if sample.moving.any():
        # Bias along the path looks like delay, so the delay is measured again with the bias out.
        delay, helps = measure_delay(mapped[sample.moving])
        steps.append(
            Step("Delay", helps, f"the readings {'lead' if delay < 0 else 'lag'} the truth by {abs(delay):.3f} s")
        )
        if (delay := delay * helps) != first_delay:
            cells = Cells.of(then := replace(sample, truth=earlier_truth(sample, delay)), area)
            mapped = _left_out(sample, cells, area, smoothness)
    shifted = _left_out(sample, cells, area, None)
    usual = ordinary(sample.measured - then.truth)

    def rmse(measured: Floats) -> float:
        return float(np.sqrt(np.average(lengths(measured - then.truth)[usual] ** 2, weights=sample.weights[usual])))

    raw, with_offset, with_map = (rmse(version.measured) for version in (sample, shifted, mapped))
    use_map = with_map < _WORTHWHILE * min(raw, with_offset)
    use_offset = use_map or with_offset < _WORTHWHILE * raw
    offset = "{:+.3f}, {:+.3f} m".format(*cells.offset)
    effect = "the value that the map fades to" if use_map else f"readings' RMSE {raw:.3f} to {with_offset:.3f} m"
    steps.append(Step("Constant offset", use_offset, f"{offset}; {effect}"))
    steps.append(Step("Bias map", use_map, f"readings' RMSE {min(raw, with_offset):.3f} to {with_map:.3f} m"))
    bias = fit_bias(cells, area, smoothness if use_map else None, use_offset)
    return Correction(delay, bias, cells, mapped if use_map else shifted if use_offset else sample, steps)


def _left_out(sample: Sample, cells: Cells, area: Area, smoothness: Smoothness | None) -> Sample:
    measured = sample.measured.copy()
    with ThreadPoolExecutor(2) as pool:
        biases = pool.map(lambda fold: fit_bias(cells.without(fold), area, smoothness), sample.folds)
        for fold, bias in zip(sample.folds, biases, strict=True):
            measured[sample.fold == fold] -= bias.at(measured[sample.fold == fold])
    return replace(sample, measured=measured)
