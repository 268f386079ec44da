"""Rerun the paper's simulations, and print our figures beside the printed ones."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import ks_2samp
from tqdm import tqdm

from benchmarks.tables import print_table
from uwbtrack import load_model
from uwbtrack.arrays import Floats
from uwbtrack.estimation import filters
from uwbtrack.estimation.axis import Axis, axis_filter
from uwbtrack.estimation.kernel import filter_axis
from uwbtrack.estimation.mixtures import Gaussian, Mixture, divergence_from_gaussian, sample, scalar_mixture
from uwbtrack.estimation.names import FILTER_NAMES

SLOT = 0.108
STEPS = 100
SEPARATIONS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 5.0)
MODELS = {
    "Model 1": ([0.2] * 5, [-50, -30, 0, 30, 50]),
    "Model 2": ([0.1, 0.1, 0.6, 0.1, 0.1], [-50, -30, 0, 30, 50]),
    "Model 3": ([0.5, 0.1, 0.1, 0.1, 0.2], [-50, 10, 30, 50, 80]),
}
SCENARIOS = {
    "Manoeuvring": (scalar_mixture([0.8, 0.2], [0, 0], [0.01, 1]), scalar_mixture([1], [0], [0.1])),
    "Glint": (scalar_mixture([1], [0], [1]), scalar_mixture([0.1, 0.9], [0, 0], [0.01, 1])),
}
# RMSE and CEP when manoeuvring, and then with glint.
PRINTED = {
    "kalman": (0.1204, 0.0802, 0.3356, 0.2191),
    "matched": (0.1184, 0.0780, 0.2274, 0.1208),
    "gsf-merge": (0.1204, 0.0802, 0.3224, 0.2007),
    "gsf-remove": (0.1866, 0.1325, 0.3354, 0.2195),
    "ammse-merge": (0.1204, 0.0802, 0.3312, 0.2158),
    "ammse-remove": (0.1860, 0.1306, 0.3343, 0.2187),
}
MERGING = ("ammse-merge", "gsf-merge")
PRINTED_DIVERGENCES = (0.4253, 0.1759, 1.1971, 0.0200)


class Trial(NamedTuple):
    """True and estimated positions, with a row for each run."""

    truth: Floats
    estimates: dict[str, Floats]

    def rmse(self, name: str) -> float:
        return float(np.sqrt(np.mean((self.estimates[name] - self.truth) ** 2)))

    def cep(self, name: str) -> float:
        return float(np.median(np.abs(self.estimates[name] - self.truth)))


def run_trial(process: Mixture, noise: Mixture, interval: float, runs: int, matched: bool = True) -> Trial:
    """Every run starts from a state that the filters know exactly. The paper does not say how its runs start."""
    rng = np.random.default_rng(0)
    (kicks, i), (errors, j) = (
        (part.reshape(runs, -1) for part in sample(m, runs * STEPS, rng)) for m in (process, noise)
    )
    truth = interval * kicks.cumsum(axis=1).cumsum(axis=1)
    readings, intervals, origin = truth + errors, np.full(STEPS, interval), Axis(0.0, 0.0, 0.0, 0.0, 0.0)
    estimates: dict[str, Floats] = {}
    for name in FILTER_NAMES:
        rule = axis_filter(name, process, noise)
        estimates[name] = np.array([filter_axis(origin, run, intervals, rule)[:, 0] for run in readings])
    if matched:
        model, estimates["matched"] = filters.axis_model(interval, process, noise), np.empty_like(truth)
        for run in range(runs):
            belief = Gaussian(np.zeros(2), np.zeros((2, 2)))
            for k in range(STEPS):
                belief = filters.matched(belief, readings[run, k : k + 1], model, i[run, k], j[run, k])
                estimates["matched"][run, k] = belief.mean[0]
    return Trial(truth, estimates)


def sweep(weights: list[float], means: list[int], runs: int) -> dict[float, tuple[float, Trial]]:
    """Return the divergence and the trial at each separation c."""
    results: dict[float, tuple[float, Trial]] = {}
    for c in tqdm(SEPARATIONS, leave=False, disable=None):
        mixture = scalar_mixture(weights, c * np.array(means), np.ones(5))
        trial = run_trial(mixture, mixture, SLOT, runs, matched=not results)
        if results:
            # The matched filter subtracts the means that c scales, so with one seed its errors never change.
            first = results[SEPARATIONS[0]][1]
            trial.estimates["matched"] = trial.truth + first.estimates["matched"] - first.truth
        results[c] = divergence_from_gaussian(mixture), trial
    return results


def report_models(runs: int, plot: Path) -> None:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    for column, (title, parameters) in zip(figure.subplots(2, 3, sharex="col").T, MODELS.items(), strict=True):
        results, rows = sweep(*parameters, runs), []
        for c, (divergence, trial) in results.items():
            # One sample from each run, because a run's own positions are not independent.
            truth, ours, gsf = (run[:, -1] for run in (trial.truth, *map(trial.estimates.get, MERGING)))
            pairs = (ours, gsf), (ours, truth), (ours - truth, gsf - truth)
            tests = [f"{ks_2samp(*pair, method='asymp').pvalue:.2f}" for pair in pairs]
            rows.append([c, f"{divergence:.3f}", *(f"{trial.rmse(name):.2f}" for name in PRINTED), *tests])
        print_table(f"{title}: RMSE", ["c", "KL", *PRINTED, "KS p, GSF-merge", "KS p, truth", "KS p, errors"], rows)
        divergences, trials = zip(*results.values(), strict=True)
        for axes, measure, label in zip(column, (Trial.rmse, Trial.cep), ("RMSE", "CEP"), strict=True):
            for name, marker in zip(PRINTED, "s.^vxo", strict=True):
                axes.semilogy(divergences, [measure(t, name) for t in trials], marker=marker, ms=4, lw=1, label=name)
            axes.set_ylabel(label)
        column[0].set_title(title)
        column[1].set_xlabel("KL divergence from Gaussian")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(plot, dpi=90)


def report_scenarios(runs: int) -> None:
    for index, (title, noises) in enumerate(SCENARIOS.items()):
        trials = [run_trial(*noises, interval, runs) for interval in (SLOT, SLOT / 10)]
        rows = [
            [name, "{:.4f} / {:.4f}".format(*printed[2 * index :])]
            + [f"{trial.rmse(name):.4f} / {trial.cep(name):.4f}" for trial in trials]
            for name, printed in PRINTED.items()
        ]
        title += f": RMSE / CEP (KL {max(map(divergence_from_gaussian, noises)):.4f})"
        print_table(title, ["Filter", "Printed", "Δt = 0.108 s", "Δt = 0.0108 s"], rows)


def report_divergences() -> None:
    lab = load_model("ubisense-lab")
    noises = {f"{axis} {kind}": noise for axis in "xy" for kind, noise in getattr(lab, axis)}
    rows = [
        [name, f"{printed:.4f}", f"{divergence_from_gaussian(noise.mixture()):.4f}"]
        for (name, noise), printed in zip(noises.items(), PRINTED_DIVERGENCES, strict=True)
    ]
    print_table("KL divergence of the Ubisense mixtures", ["Noise", "Printed", "Ours"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="Monte Carlo runs (default: 1000, as in the paper)")
    parser.add_argument("--plot", type=Path, default=Path("docs/images/paper-models.png"))
    options = parser.parse_args()
    report_divergences()
    report_models(options.runs, options.plot)
    report_scenarios(options.runs)


if __name__ == "__main__":
    main()
