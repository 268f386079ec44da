"""Which offsets a recording supports, and whether an anchor is misplaced. Both are judged on places left out."""

from typing import NamedTuple

import numpy as np

from uwbtrack.arrays import Floats
from uwbtrack.ranging.anchors import Anchors
from uwbtrack_calibration.fitting.adjustment import Adjustment, Offsets, Priors
from uwbtrack_calibration.fitting.snapshots import Snapshots
from uwbtrack_calibration.result import Step

FEWEST_CELLS = 4
FREE = Priors(offset=1.0, scale=0.01, anchor=0.15)

_FOLDS = 4
_ANCHOR_SPREADS = (0.03, 0.08, 0.25)
_LEAST_SIGMA = 0.03
_SUSPECTS, _LEAST_SHIFT = 4, 0.4


class Misplaced(NamedTuple):
    """`place` is where the anchor seems to be. `others` are anchors whose moving would explain the ranges as well."""

    anchor: str
    place: tuple[float, float]
    distance: float
    others: list[str]


class Choice(NamedTuple):
    """`before` and `after` are the usual size of what is left of a range, at places that were left out of the fit."""

    priors: Priors
    steps: list[Step]
    before: float
    after: float


def adjustment_for(snapshots: Snapshots, anchors: Anchors) -> Adjustment:
    """Find the size of an ordinary error from what is left when every offset is free."""
    adjustment = Adjustment(anchors, 0.1)
    spare = max(1.0, float(np.mean(np.isfinite(snapshots.range).sum(axis=1) - 2 * ~snapshots.known[:, 0])))
    for _ in range(2):
        residuals = adjustment.residuals(snapshots, adjustment.fit(snapshots, FREE._replace(scale=0.05)))
        inflation = np.sqrt(np.isfinite(snapshots.range).sum(axis=1).mean() / spare)
        adjustment.sigma = max(_LEAST_SIGMA, _size(residuals) * inflation)
    return adjustment


def choose_offsets(snapshots: Snapshots, anchors: Anchors, adjustment: Adjustment) -> Choice:
    """Free the offset, the scale and each anchor's offset in turn, and keep each if it clearly helps."""
    none, steps = Priors(), list[Step]()
    priors, costs = none, _left_out(snapshots, adjustment, none)
    # In a small room other errors pass for a scale, and a true one does little harm.
    scale = float(np.clip(0.03 * (anchors.spacing / 50) ** 2, 0.002, 0.03))
    for name, changes in (
        ("one offset for all anchors", [{"offset": FREE.offset}]),
        ("a scale", [{"scale": scale, "offset": FREE.offset}]),
        ("an offset for each anchor", [{"anchor": spread, "offset": FREE.offset} for spread in _ANCHOR_SPREADS]),
    ):
        kept, gains = False, list[float]()
        for candidate in [priors._replace(**change) for change in changes]:  # type: ignore[arg-type]
            own = _left_out(snapshots, adjustment, candidate)
            gains.append(1 - float(own @ snapshots.weights) / max(1e-9, float(costs @ snapshots.weights)))
            if _is_clearly_less(snapshots, own, costs, 1.0):
                priors, costs, kept = candidate, own, True
        change = f"{abs(max(gains)):.0%} {'less' if max(gains) > 0 else 'more'}"
        steps.append(Step(name, kept, f"{change} disagreement among the ranges at places that were left out"))
    before, after = (_size(np.vstack(_each_fold(snapshots, adjustment, each, False))) for each in (none, priors))
    return Choice(priors, steps, before, after)


def find_misplaced(snapshots: Snapshots, anchors: Anchors, adjustment: Adjustment) -> Misplaced | None:
    """Let each of the anchors that fit worst move. With no truth that takes four, since any three can fit."""
    heard = np.bincount(snapshots.anchor[np.isfinite(snapshots.range)], minlength=len(anchors.names))
    if np.count_nonzero(heard) < 4 and not snapshots.known[:, 0].all():
        return None
    costs, start = _left_out(snapshots, adjustment, FREE), adjustment.fit(snapshots, FREE)
    found = []
    for number in _suspects(snapshots, adjustment, start, heard):
        moved = adjustment.fit(snapshots, FREE._replace(moved=number), start)
        is_certain = moved.shift @ np.linalg.solve(moved.shift_covariance, moved.shift) > 5**2
        if is_certain and np.hypot(*moved.shift) > max(_LEAST_SHIFT, 3 * adjustment.sigma):
            own = _left_out(snapshots, adjustment, FREE._replace(moved=number))
            if _is_clearly_less(snapshots, own, costs, 3.0):
                found.append((own @ snapshots.weights, number, moved.shift, own))
    if not found:
        return None
    (_, number, shift, best), *rest = sorted(found, key=lambda each: each[:2])
    others = [anchors.names[n] for _, n, _, own in rest if not _is_clearly_less(snapshots, best, own, 1.5)]
    x, y = (anchors.places[number, :2] + shift).tolist()
    return Misplaced(anchors.names[number], (x, y), float(np.hypot(*shift)), others)


def _suspects(snapshots: Snapshots, adjustment: Adjustment, offsets: Offsets, heard: np.ndarray) -> list[int]:
    """In a small room every anchor is tried. In a large one, those with the largest offsets and residuals."""
    if np.count_nonzero(heard) <= 2 * _SUSPECTS:
        return list(np.flatnonzero(heard).tolist())
    squares = np.minimum(np.nan_to_num(adjustment.residuals(snapshots, offsets)) ** 2, 1.0)
    means = np.bincount(snapshots.anchor.ravel(), squares.ravel(), len(heard)) / (heard + 5)
    worst = (np.argsort(-each, kind="stable")[:_SUSPECTS].tolist() for each in (means, np.abs(offsets.anchors)))
    return sorted({number for numbers in worst for number in numbers if heard[number]})


def _folds(snapshots: Snapshots) -> np.ndarray:
    """Deal the floor out in patches, so that a place which is left out has few neighbours in the fit."""
    side = max(1.0, float(np.sqrt(snapshots.cells / 16)))
    patches = np.unique(np.floor(snapshots.place[:, :2] / side), axis=0, return_inverse=True)[1].ravel()
    return np.asarray(patches % _FOLDS)


def _each_fold(snapshots: Snapshots, adjustment: Adjustment, priors: Priors, as_costs: bool) -> list[Floats]:
    folds, judge = _folds(snapshots), adjustment.costs if as_costs else adjustment.residuals
    return [
        judge(snapshots.where(folds == fold), adjustment.fit(snapshots.where(folds != fold), priors))
        for fold in np.unique(folds)
    ]


def _left_out(snapshots: Snapshots, adjustment: Adjustment, priors: Priors) -> Floats:
    costs = np.empty(len(snapshots.cell))
    costs[np.argsort(_folds(snapshots), kind="stable")] = np.concatenate(
        _each_fold(snapshots, adjustment, priors, True)
    )
    return costs


def _is_clearly_less(snapshots: Snapshots, costs: Floats, others: Floats, errors: float) -> bool:
    """Compare the mean gain over the cells with its standard error."""
    gains = np.bincount(snapshots.cell, (others - costs) * snapshots.weights)[np.unique(snapshots.cell)]
    return bool(gains.mean() > 0.01 + errors * gains.std(ddof=1) / np.sqrt(len(gains)))


def _size(residuals: Floats) -> float:
    return 1.4826 * float(np.nanmedian(np.abs(residuals)))
