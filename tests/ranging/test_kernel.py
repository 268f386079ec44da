"""The compiled steps on a belief, against the same steps in matrix form."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import cauchy, norm

from tests.support.ranges import ANCHORS
from uwbtrack import load_model
from uwbtrack.estimation import range_belief as belief
from uwbtrack.estimation.filters import FILTERS, LinearModel
from uwbtrack.estimation.mixtures import Gaussian, Mixture, as_mixture, merge, scalar_mixture
from uwbtrack.estimation.per_mode import MODES, load
from uwbtrack.estimation.range_belief import ERRORS, OFFSET, SCALE, SIZE, SLOTS, VX, VY, X, Y, Z
from uwbtrack.ranging import filtering
from uwbtrack.ranging.filtering import Judgement, Path, filter_range
from uwbtrack.ranging.rules import range_rules
from uwbtrack.ranging.state import new_range_states

pytestmark = pytest.mark.xdist_group("range kernel")

seeds = st.integers(0, 2**32)
LOWER = np.tril_indices(SIZE)
WILD_VARIANCE = 1e18


@numba.njit
def compiled_update(states, path, before, rules):
    return filter_range(states[0], path, before, rules)


@numba.njit
def compiled_prediction(states, entered, interval, kept, intensity, away):
    b = states[0].belief
    belief.mix(b, load(states[0].weights), load(entered))
    belief.shift_origin(b, X, away)
    belief.fade_errors(b, load(kept), 0.01)
    belief.fade(b, OFFSET, load(kept), 0.0, 0.04)
    belief.move(b, interval, load(kept), load(intensity), 0.0 * load(kept))


def scene(rng):
    sizes = np.array([0.2, 0.2, 0.5, 0.5, 0.3, 0.1, 0.003, *[0.05] * SLOTS])
    roots = sizes[:, None] * rng.normal(size=(MODES, SIZE, 2 * SIZE)) / np.sqrt(2 * SIZE)
    bank = Mixture(rng.dirichlet(np.ones(MODES)), sizes * rng.normal(size=(MODES, SIZE)), roots @ roots.mT)
    states = new_range_states(0, 1)
    states["weights"], states["clear"], states["correlated"] = bank.weights, 0.01, 0.005
    states["belief"]["mean"], states["belief"]["covariance"] = bank.means.T, bank.covariances[:, *LOWER].T
    return states, bank


def assert_holds(states, beliefs):
    means, covariances = map(np.array, zip(*beliefs, strict=True))
    np.testing.assert_allclose(states["belief"]["mean"][0].T, means, atol=1e-6)
    np.testing.assert_allclose(states["belief"]["covariance"][0].T, covariances[:, *LOWER], atol=1e-6)


def matrix_update(prior, anchor, slot, measured, before, rules):
    """Return one mode's posterior and its likelihood. The Jacobian is numerical, so that it is checked too."""

    def expected(x):
        return np.linalg.norm(x[[X, Y, Z]] - (1 + x[SCALE]) * anchor) + x[OFFSET] + x[ERRORS + slot]

    jacobian = (
        np.array([expected(prior.mean + step) - expected(prior.mean - step) for step in 1e-6 * np.eye(SIZE)]) / 2e-6
    )
    sight, place = jacobian[[X, Y, Z]], prior.covariance[np.ix_([X, Y, Z], [X, Y, Z])]
    across = np.trace(place) - sight @ place @ sight
    distance = expected(prior.mean) - prior.mean[OFFSET] - prior.mean[ERRORS + slot]
    clear, innovation = 0.01 + across**2 / 2 / (distance**2 + across), measured - expected(prior.mean)
    wild = rules.wild_share + filtering.STAYS_WILD * before.wild
    blocked = (1 - wild) * (rules.blocked_share + filtering.STAYS_BLOCKED * before.blocked)
    as_wild = wild * (1.5 if innovation > 0 else 0.5) * cauchy.pdf(innovation, scale=filtering.WILD_WIDTH)
    weights, means, variances = [1 - wild - blocked, blocked], [0, rules.blocked_mean], [clear, clear + rules.blocked]
    spreads = np.sqrt(jacobian @ prior.covariance @ jacobian + np.array(variances))
    # A wild range is a component so wide that it moves nothing, with the weight that gives it its density.
    noise = scalar_mixture(
        [*weights, as_wild * np.sqrt(2 * np.pi * WILD_VARIANCE)], [*means, 0], [*variances, WILD_VARIANCE]
    )
    model = LinearModel(
        np.eye(SIZE), jacobian[None], as_mixture(Gaussian(np.zeros(SIZE), np.zeros((SIZE, SIZE)))), noise
    )
    return (prior, np.array([innovation + jacobian @ prior.mean]), model), as_wild + weights @ norm.pdf(
        innovation, means, spreads
    )


@pytest.mark.parametrize("name", ["ammse-remove", "ammse-merge", "gsf-remove", "gsf-merge"])
@given(seeds, st.sampled_from([0.05, 0.5, 3.0, 300.0]))
def test_the_compiled_update_equals_the_matrix_form(name, seed, error):
    rng, rules = (
        np.random.default_rng(seed),
        range_rules(load_model(), ANCHORS, {n: i for i, n in enumerate(ANCHORS.names)}, name),
    )
    (states, bank), anchor, slot = scene(rng), rng.normal(0, [6, 6, 1]), int(rng.integers(SLOTS))
    measured, before = np.linalg.norm(anchor) + error * rng.normal(), Judgement(*rng.dirichlet(np.ones(3))[:2])
    compiled_update(states, Path(measured, anchor[0], anchor[1], anchor[2] + rules.height, slot, 0.0), before, rules)
    priors = map(Gaussian, bank.means, bank.covariances)
    steps, likelihoods = zip(
        *(matrix_update(prior, anchor, slot, measured, before, rules) for prior in priors), strict=True
    )
    assert_holds(states, [FILTERS[name](*step) for step in steps])
    np.testing.assert_allclose(
        states["weights"][0], bank.weights * likelihoods / (bank.weights @ likelihoods), atol=1e-6
    )


@given(seeds)
def test_the_compiled_prediction_equals_the_matrix_form(seed):
    rng = np.random.default_rng(seed)
    (states, bank), (entered, kept, intensity), (dt, away) = scene(rng), rng.random((3, MODES)), rng.uniform(0, 2, 2)
    compiled_prediction(states, entered, dt, kept, intensity, away)
    beliefs = []
    for mode in range(MODES):
        mixed = merge(bank._replace(weights=entered[mode] * bank.weights + (1 - entered[mode]) * np.eye(MODES)[mode]))
        shift, transition, process = np.eye(SIZE), np.eye(SIZE), np.zeros((SIZE, SIZE))
        shift[X, SCALE] = -away
        for i, variance in (OFFSET, 0.04), *((ERRORS + slot, 0.01) for slot in range(SLOTS)):
            transition[i, i], process[i, i] = kept[mode], (1 - kept[mode] ** 2) * variance
        for axis in np.ix_([X, VX], [X, VX]), np.ix_([Y, VY], [Y, VY]):
            transition[axis] = [[1, dt * kept[mode]], [0, kept[mode]]]
            process[axis] = intensity[mode] * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        mean, whole = shift @ mixed.mean - away * np.eye(SIZE)[X], transition @ shift
        beliefs.append((transition @ mean, whole @ mixed.covariance @ whole.T + process))
    assert_holds(states, beliefs)
