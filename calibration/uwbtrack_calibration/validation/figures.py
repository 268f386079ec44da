"""Accuracy against truth."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.estimation.names import FILTER_NAMES, FilterName
from uwbtrack.tracking.model import RoomModel
from uwbtrack.tracking.records import Estimates, Readings
from uwbtrack.tracking.tracker import Tracker
from uwbtrack_calibration.recordings.series import Series

RAW, UNCALIBRATED = "raw", "uncalibrated"
TERMS = (
    "RMSE is the typical error, CEP the median error, and 95% of errors are under the 95th. Coverage is how often the\n"
    "truth was within an estimate's r95, which should be about 95%."
)


class Accuracy(NamedTuple):
    """Distances are in metres. `coverage` is the share of true positions within `r95`, if there is one."""

    rmse: float
    cep: float
    p95: float
    coverage: float | None


def accuracy(distances: Floats, radii: Floats | None = None) -> Accuracy:
    cep, p95 = np.percentile(distances, [50, 95]).tolist()
    coverage = None if radii is None else float(np.mean(distances <= radii))
    return Accuracy(float(np.sqrt(np.mean(distances**2))), cep, p95, coverage)


def as_readings(series: list[Series]) -> Readings:
    """Give each series a tag of its own, because each has a clock of its own."""
    return Readings.join([Readings.of(str(number), one.t, *one.measured.T) for number, one in enumerate(series)])


def positions(estimates: Estimates) -> Floats:
    return np.column_stack([estimates.column("x"), estimates.column("y")])


def compare_filters(series: list[Series], model: RoomModel, plain: bool = False) -> dict[str, Accuracy]:
    """Score the raw readings and every filter. Readings with no truth are tracked, but not scored."""
    readings, truth = as_readings(series), np.concatenate([one.truth for one in series])
    known = np.isfinite(truth).all(axis=1)

    def score(name: FilterName) -> Accuracy:
        estimates = Tracker(model, filter=name, plain=plain).track(readings)[known]
        return accuracy(np.hypot(*(positions(estimates) - truth[known]).T), estimates.column("r95"))

    raw = np.concatenate([one.errors for one in series])[known]
    return {RAW: accuracy(np.hypot(*raw.T))} | {name: score(name) for name in FILTER_NAMES}


def accuracy_table(scores: Mapping[str, Accuracy], chosen: str) -> str:
    lines = [f"{'':15}{'RMSE m':>9}{'CEP m':>9}{'95th m':>9}{'coverage':>10}{'vs raw':>9}"]
    for name, score in scores.items():
        coverage = "-" if score.coverage is None else f"{score.coverage:.1%}"
        ratio = f"{score.rmse / scores[RAW].rmse:.2f}" if scores[RAW].rmse else "-"
        label = f"{name} *" if name == chosen else name
        lines.append(f"{label:15}{score.rmse:9.3f}{score.cep:9.3f}{score.p95:9.3f}{coverage:>10}{ratio:>9}")
    return "\n".join([*lines, "* the model's filter"])
