"""What can be taken out of readings before the filter sees them: a delay, a constant offset and a map."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack_calibration.fitting.area import Area
from uwbtrack_calibration.fitting.bias import Bias, Cells, Smoothness, bias_function, choose_smoothness, fit_bias
from uwbtrack_calibration.fitting.delay import earlier_truth, measure_delay
from uwbtrack_calibration.recordings.sample import Sample, lengths, ordinary
from uwbtrack_calibration.result import Step

_WORTHWHILE = 0.998
# About how far, in metres, a taped mark and the line that a person keeps to are from where they should be.
_TAPE_ERROR = 0.035


@dataclass(frozen=True)
class Correction:
    """`raw` is the sample with any error of the truth's clock taken out.

    In `corrected`, each of its readings has had taken out the bias that was learned without its fold.
    """

    delay: float
    bias: Bias
    cells: Cells
    raw: Sample
    corrected: Sample
    steps: list[Step]


def learn_correction(
    sample: Sample, area: Area, has_truth: bool, longest_delay: float, tick: Callable[[], object]
) -> Correction:
    """Try each step in turn, and keep it only if it helps the readings that were left out."""
    delay, helps, steps = 0.0, False, []
    if sample.moving.any():
        delay, helps = measure_delay(sample[sample.moving])
    first_delay = delay * helps
    cells = Cells.of(then := replace(sample, truth=earlier_truth(sample, first_delay)), area)
    if not has_truth:
        step = Step("Bias", False, "it cannot be learned without surveyed points or runs with truth")
        return Correction(0.0, fit_bias(cells, area, None, strength=0), cells, sample, sample, [step])
    smoothness = choose_smoothness(cells, then, area, tick)
    mapped = _left_out(sample, cells, area, smoothness)
    if sample.moving.any():
        # Bias along the path looks like delay, so the delay is measured again with the bias out.
        lag, helps = measure_delay(replace(sample, measured=sample.measured - mapped)[sample.moving])
        if (delay := lag * helps) != first_delay:
            cells = Cells.of(then := replace(sample, truth=earlier_truth(sample, delay)), area)
            mapped = _left_out(sample, cells, area, smoothness)
        evidence = f"the readings {'lead' if lag < 0 else 'lag'} the truth by {abs(lag):.3f} s"
        if not 0 <= delay <= longest_delay:
            sample, delay, helps = then, 0.0, False
            evidence += ", which was taken out as an error of the truth's clock"
        steps.append(Step("Delay", helps, evidence))
    shifted, usual = _left_out(sample, cells, area, None), ordinary(then.errors) & ~then.spikes_on_legs

    def rmse(bias: Floats) -> float:
        errors = replace(then, measured=then.measured - bias).completed_errors
        return float(np.sqrt(np.average(lengths(errors)[usual] ** 2, weights=sample.weights[usual])))

    raw, with_offset, with_map = map(rmse, (0 * mapped, shifted, mapped))
    use_map = with_map < _WORTHWHILE * min(raw, with_offset)
    use_offset = use_map or with_offset < _WORTHWHILE * raw
    left_out = mapped if use_map else shifted
    strength = use_offset * (1.0 if sample.moving.any() else _trust(sample[usual], left_out[usual]))
    offset = "{:+.3f}, {:+.3f} m".format(*(cells.far_offset if use_map else cells.offset).round(3) + 0.0)
    effect = "the value that the map fades to" if use_map else f"readings' RMSE {raw:.3f} to {with_offset:.3f} m"
    steps.append(Step("Constant offset", use_offset and strength > 0, f"{offset}; {effect}"))
    effect = f"readings' RMSE {min(raw, with_offset):.3f} to {with_map:.3f} m"
    steps.append(
        Step("Bias map", use_map and strength > 0, effect + f", at {strength:.0%} strength" * (0 < strength < 0.95))
    )
    bias = fit_bias(cells, area, smoothness if use_map else None, strength)
    return Correction(
        delay, bias, cells, sample, replace(sample, measured=sample.measured - strength * left_out), steps
    )


def _left_out(sample: Sample, cells: Cells, area: Area, smoothness: Smoothness | None) -> Floats:
    """Return each reading's bias, as it is learned without the reading's fold."""

    def of_fold(fold: int) -> Floats:
        return bias_function(cells.without(fold), area, smoothness)(sample.measured[sample.fold == fold])

    bias = np.empty_like(sample.measured)
    with ThreadPoolExecutor(2) as pool:
        for fold, own in zip(sample.folds, pool.map(of_fold, sample.folds), strict=True):
            bias[sample.fold == fold] = own
    return bias


def _trust(sample: Sample, bias: Floats) -> float:
    """With few places, a gain may be luck. Return the share of the correction that their agreement supports.

    It is the t statistic of the places' gains, put through t² / (t² + 1). Tags at rest alone need a larger t, since
    part of their bias is not shared by tags that move.
    """
    gains = lengths(sample.errors) ** 2 - lengths(replace(sample, measured=sample.measured - bias).errors) ** 2
    by_place = np.array([gains[sample.fold == fold].mean() for fold in sample.folds])
    if len(by_place) < 2 or by_place.mean() <= 0:
        return 0.0
    squared = len(by_place) * by_place.mean() ** 2 / (by_place.var(ddof=1) + 1e-18)
    if not sample.across.any():
        return float(squared / (squared + 3))
    # A misplaced mark shifts all its legs alike, so leaving one out cannot show it. Only bias beyond that counts.
    beyond_tape = max(0.0, 1 - _TAPE_ERROR**2 / float(np.mean(bias**2)))
    return float(squared / (squared + 1)) * beyond_tape
