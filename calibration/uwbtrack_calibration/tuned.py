"""The tuned method: correct the readings, tune the filter behind that, and calibrate `r95` on what is left."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from uwbtrack.arrays import Floats
from uwbtrack.estimation.names import FILTER_NAMES, FilterName
from uwbtrack.tracking.model import FORMAT, AxisNoise, PlaceMap, RoomModel, Uncertainty, load_model
from uwbtrack_calibration.fitting.area import Area
from uwbtrack_calibration.fitting.bias import CANDIDATES
from uwbtrack_calibration.fitting.correction import Correction, learn_correction
from uwbtrack_calibration.fitting.delay import earlier_truth
from uwbtrack_calibration.fitting.motion import velocity_changes
from uwbtrack_calibration.fitting.noise import NoiseSamples, fit_noise
from uwbtrack_calibration.fitting.radius import LeftOut, Radius, RadiusFit, lasting_error, least_floor
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.recordings.sample import FOLDS, lengths, make_sample
from uwbtrack_calibration.recordings.series import typical_interval
from uwbtrack_calibration.result import Calibration, Step, Validation
from uwbtrack_calibration.validation.figures import accuracy
from uwbtrack_calibration.validation.folds import baseline_scores, track_left_out
from uwbtrack_calibration.validation.simulated_walk import set_walking
from uwbtrack_calibration.validation.tuning import tune_and_check

_MOST_TUNING_READINGS = 8000
# Points that happen to be good ones hide the errors of tags that move. On real sites those take this many metres.
_LEAST_FLOOR_WITHOUT_MOTION = 0.2


def calibrate_tuned(
    recordings: Recordings, name: FilterName, seed: int, tick: Callable[[], object] = lambda: None
) -> Calibration:
    """`tick` is called as the work goes on, up to `steps_of_work` times."""
    # One BLAS thread, because a threaded sum's order would make the model depend on the machine.
    with threadpool_limits(1):
        return _calibrate(recordings, name, seed, tick)


def steps_of_work(recordings: Recordings) -> int:
    return recordings.has_truth * len(CANDIDATES) + 2 * (FOLDS + 1)


def _calibrate(recordings: Recordings, name: FilterName, seed: int, tick: Callable[[], object]) -> Calibration:
    sample, scheme = make_sample(recordings.trusted_points + recordings.walked, recordings.measured_runs)
    area = Area.around(sample.truth)
    correction = learn_correction(sample, area, recordings.has_truth, recordings.longest_delay, tick)
    slot, sample = typical_interval(recordings.runs or recordings.stationary), correction.raw
    raw, moving = sample, correction.corrected
    if sparse := not sample.moving.any():
        raw, moving = set_walking(correction, area, slot, seed)
    runs = moving[moving.moving].thinned(_MOST_TUNING_READINGS)
    errors = runs.measured - earlier_truth(runs, correction.delay)
    samples = NoiseSamples(errors, velocity_changes(recordings.measured_runs, slot))
    x, y = fitted = fit_noise(samples, slot, seed, rough=True)
    start = RoomModel(format=FORMAT, filter=name, slot=slot, x=x, y=y, delay=correction.delay)
    fold_models, tuning = tune_and_check(start, runs, not recordings.runs, tick)

    far = _far_radius(correction)
    far_squared = np.empty(len(sample))
    for fold in sample.folds:
        rows = sample.fold == fold
        far_squared[rows] = far**2 * correction.cells.without(fold).unfamiliarity(area, sample.truth[rows])
    tracked = {other: track_left_out(fold_models, moving, other) for other in FILTER_NAMES}
    margin, least = _margin(recordings), least_floor(correction.corrected) if sparse else lasting_error(runs, errors)
    if recordings.surveyed and not recordings.runs:
        least = max(least, _LEAST_FLOOR_WITHOUT_MOTION)
    fits = {other: RadiusFit(LeftOut(sample, it.errors, it.radii, far_squared), area) for other, it in tracked.items()}
    radii = {other: fit.choose() for other, fit in fits.items()}
    own, fit, radius = tracked[name], fits[name], radii[name][0].widened(margin)
    radius = radius._replace(floor=max(radius.floor, least))

    scored = moving.moving
    scores = baseline_scores(raw[scored]) | {
        other: accuracy(
            it.errors[scored], np.maximum(margin * radii[other][1], np.sqrt(least**2 + far_squared))[scored]
        )
        for other, it in tracked.items()
    }
    model = _assemble(fold_models.whole, correction, area, fit, radius, far, recordings.has_truth)
    threshold = float(np.nanpercentile(np.append(own.noise_nis[scored], 0), 90))
    model = model.model_copy(update={"drift_threshold": round(max(0.01, threshold), 3)})
    steps = [*correction.steps, *tuning]
    if delay := recordings.trusted_delay:
        model = model.model_copy(update={"delay": delay, "lead": delay})
        steps.insert(
            0,
            Step(
                "Delay",
                True,
                f"the readings lag the marks by {delay:.2f} s, which --trust-clock makes a delay",
            ),
        )
    if not sparse:
        verdict = f"it fits the errors {'better' if radius.by_place else 'no better'} than one size for the room"
        steps.append(Step("r95 by place", radius.by_place, verdict))
    validation = Validation(scheme, raw[scored], own.positions[scored], scores, len(sample.folds) if sparse else None)
    return Calibration("tuned", model, samples, fitted, validation, steps)


def _far_radius(correction: Correction) -> float:
    """Unvisited ground has a bias like the visited ground's, and is known no better than an uncalibrated room."""
    cells = correction.cells
    beyond = cells.errors - correction.bias.offset
    # For a Gaussian, the 95% radius is 1.25 times the 95% bound on one axis.
    sizes = np.where(cells.across.any(axis=1), 1.25 * np.abs((beyond * cells.across).sum(axis=1)), lengths(beyond))
    spread = np.percentile(sizes, 95)
    return max(float(spread), load_model().uncertainty.floor)


def _margin(recordings: Recordings) -> float:
    """Errors differ from one recording to the next, and few recordings show little of that.

    Tags at rest show nothing of it, nor of what carrying a tag does to its signal.
    """
    runs = len({run.source for run in recordings.runs})
    return 1 + 0.15 / runs if runs else 1.4


def _assemble(
    model: RoomModel, correction: Correction, area: Area, fit: RadiusFit, radius: Radius, far: float, has_truth: bool
) -> RoomModel:
    x, y = (_shift(noise, by) for noise, by in zip((model.x, model.y), correction.bias.offset, strict=True))
    if not has_truth:
        uncertainty = Uncertainty(scale=radius.scale, floor=float(np.hypot(radius.floor, far)))
        return model.model_copy(update={"x": x, "y": y, "uncertainty": uncertainty})
    nodes = area.nodes()
    flat = nodes.reshape(-1, 2)
    near = radius.floor * (fit.roughness(flat) if radius.by_place else 1)
    floor: Floats = np.sqrt(near**2 + far**2 * correction.cells.unfamiliarity(area, flat))
    grid = correction.bias.grid
    layers = (grid.nodes[..., 0], grid.nodes[..., 1], floor.reshape(nodes.shape[:2]))
    bias_x, bias_y, floors = ((layer.round(3) + 0.0).tolist() for layer in layers)
    places = PlaceMap(origin=(grid.x, grid.y), step=grid.step, bias_x=bias_x, bias_y=bias_y, floor=floors)
    return model.model_copy(update={"x": x, "y": y, "uncertainty": Uncertainty(scale=radius.scale), "map": places})


def _shift(noise: AxisNoise, offset: float) -> AxisNoise:
    means = [mean + float(offset) for mean in noise.measurement.means]
    return noise.model_copy(update={"measurement": noise.measurement.model_copy(update={"means": means})})
