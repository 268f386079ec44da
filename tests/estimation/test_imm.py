"""The compiled tracker against the IMM filter in matrix form, whose members are the paper's filters."""

import numpy as np
import pytest
from scipy.stats import multivariate_t

from tests.support.fleet import record
from uwbtrack import load_model
from uwbtrack.estimation import imm
from uwbtrack.estimation.filters import FILTERS
from uwbtrack.estimation.mixtures import Gaussian, Mixture, as_mixture, component, merge, scalar_mixture
from uwbtrack.estimation.per_mode import MODES
from uwbtrack.estimation.smoother import STAGE, smooth_axis
from uwbtrack.tracking import outliers
from uwbtrack.tracking.filtering import STEP
from uwbtrack.tracking.loop import blank_records, track_records
from uwbtrack.tracking.records import START
from uwbtrack.tracking.rules import rules_for
from uwbtrack.tracking.tags import new_states

SYMMETRIC = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])
each_filter = pytest.mark.parametrize("name", FILTERS)


def bank_of(track):
    modes = track["modes"].transpose(0, 2, 1)
    return imm.Bank([Mixture(track["weights"], axis[:, :3], axis[:, SYMMETRIC]) for axis in modes], track["outliers"])


def in_matrices(before, step, rules, name):
    """Take the step that the tracker took, from its state before and the interval and noise that it assumed."""
    noises = [
        scalar_mixture(member.noise[:, 0], member.noise[:, 1] * size**0.5, member.noise[:, 2] * size)
        for member, size in zip((rules.x, rules.y), step["noise"], strict=True)
    ]
    new_errors = (1 - step["kept_error"] ** 2) * rules.correlated * step["noise"]
    models = [
        [
            imm.mode_model(mode, intensity, step["interval"], step["kept_error"], *own)
            for own in zip(new_errors, step["spread"], noises, strict=True)
        ]
        for mode, intensity in enumerate(rules.intensities)
    ]
    rate = outliers.RULED_OUT if before["readings"] == 1 else max(1e-4, before["outlier_rate"])

    def outlier_model(predictions, was_outlier):
        means = np.array([prediction.mean for prediction in predictions])
        variances = np.array([(imm.OBSERVATION @ p.covariance @ imm.OBSERVATION.T).item() for p in predictions])
        squares = (step["reading"] - means[:, 0] - means[:, 2]) ** 2
        moved = step["reading"] - before["reading"] - step["interval"] * means[:, 1]
        nis = np.sum(squares / (variances + step["noise"]))
        fit = outliers.Fit(squares.sum(), nis, variances.sum(), step["noise"].sum(), moved @ moved)
        inlier, new, again = outliers.judge(fit, rate, was_outlier, rules.gate_squared)
        return inlier, new + again

    transitions = (1 - step["leave"]) * np.eye(MODES) + step["leave"] * step["entry"]
    return imm.step(bank_of(before), step["reading"], transitions, models, outlier_model, name)


@each_filter
@pytest.mark.parametrize("model", ["generic", "ubisense-lab"])
@pytest.mark.parametrize("kind", ["walker", "athlete"])
def test_the_kernel_equals_the_matrix_form(name, model, kind):
    readings = record(kind, tags=1, spikes=0.08, stop=0).readings[:70]
    rules, states, statuses = rules_for(load_model(model), name), new_states(0, 1), []
    for i in range(len(readings)):
        before, steps = states["live"].copy()[0], np.zeros(1, STEP)
        records = blank_records(readings[i : i + 1], np.zeros(1, np.int64))
        track_records(states, np.zeros(1, np.int64), records, rules, steps)
        statuses.append(records["status"][0])
        if statuses[-1] != START:
            expected, after = in_matrices(before, steps[0], rules, name), states["live"][0]
            np.testing.assert_allclose(after["outliers"], expected.outliers, atol=1e-7)
            for own, wanted, merged in zip(bank_of(after).axes, expected.axes, after["merged"], strict=True):
                for got, right in zip((*own, merged[:3], merged[SYMMETRIC]), (*wanted, *merge(wanted)), strict=True):
                    np.testing.assert_allclose(got, right, atol=1e-7, rtol=1e-6)
    assert np.bincount(statuses, minlength=3)[1:].min() > 0


@each_filter
def test_a_mode_that_is_never_left_and_sees_no_outlier_is_the_papers_filter(name):
    noise = scalar_mixture([0.7, 0.3], [0.05, -0.1], [0.01, 0.08])
    prior, model = (
        Gaussian(np.array([1, 0.5, 0]), np.diag([0.02, 0.3, 0.01])),
        imm.mode_model(1, 2, 0.3, 0.9, 1e-3, 0, noise),
    )
    bank = imm.Bank([as_mixture(prior)], np.zeros(1))
    (after,), _ = imm.step(bank, np.array([1.5]), np.ones((1, 1)), [[model]], lambda *_: (1, 1e-99), name)
    for got, right in zip(component(after, 0), FILTERS[name](prior, np.array([1.5]), model), strict=True):
        np.testing.assert_allclose(got, right, atol=1e-12)


def test_the_outliers_density_is_students():
    assert outliers.heavy_tailed(25.0, 2.0) == pytest.approx(multivariate_t([0, 0], 2 * np.eye(2), df=2).pdf([3, 4]))


def test_the_smoother_gives_the_posterior_of_the_whole_path():
    rng, count = np.random.default_rng(0), 25
    stages = np.zeros(count, STAGE)
    for field in STAGE.names[1:]:
        stages[field] = rng.uniform(0.05, 0.9, count)
    stages["begins"][0], stages["kept_velocity"], stages["correlated"] = True, rng.random(count) < 0.7, 0.2
    stages["intensity"] *= stages["kept_velocity"]
    # The joint Gaussian of all states, from a first position that is all but unknown.
    covariance = np.diag([1e6, stages["first_velocity_variance"][0], 0.2])
    for s in stages[1:]:
        moves, kept = int(s["kept_velocity"]), s["kept_error"]
        intensity = s["intensity"] if moves else s["spread"] / s["interval"]
        model = imm.mode_model(moves, intensity, s["interval"], kept, (1 - kept**2) * 0.2, s["spread"], None)
        across = model.transition @ covariance[-3:]
        own = across[:, -3:] @ model.transition.T + model.process_noise.covariances[0]
        covariance = np.block([[covariance, across.T], [across, own]])
    seen = np.kron(np.eye(count), imm.OBSERVATION)
    gain = np.linalg.solve(seen @ covariance @ seen.T + np.diag(stages["white"]), seen @ covariance).T
    means, variances = gain @ stages["reading"], np.diag(covariance - gain @ seen @ covariance)
    np.testing.assert_allclose(
        smooth_axis(stages), np.column_stack([means[::3], means[1::3], variances[::3]]), atol=1e-5
    )
