"""The report's figures. Each panel is a PNG of its own, so that they stand side by side or, on a phone, in a column."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from uwbtrack.arrays import Floats
from uwbtrack.estimation.mixtures import as_mixture, divergence_from_gaussian, log_density, merge
from uwbtrack.ranging.model import RangeModel
from uwbtrack.tracking.model import Noise
from uwbtrack.tracking.places import grid_of, look_up_all
from uwbtrack_calibration.fitting.area import Area
from uwbtrack_calibration.from_ranges import RangeCalibration
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.recordings.sample import lengths
from uwbtrack_calibration.result import Calibration, Validation

_SHADES = LinearSegmentedColormap.from_list("floor", ["#ffffff", "#f3c27f"])
_RAW, _OURS, _TRUE = "#e08a1e", "#1769d2", "#1c2430"


def noise_histograms(calibration: Calibration) -> list[bytes]:
    panels = []
    for axis, name in enumerate("xy"):
        figure, noise = _figure(5), calibration.fitted[axis]
        errors, changes = figure.subplots(2)
        _histogram(errors, calibration.samples.errors[:, axis], noise.measurement, f"Error of a reading in {name} (m)")
        _histogram(changes, calibration.samples.changes[:, axis], noise.process, f"Change of velocity in {name} (m/s)")
        errors.legend(frameon=False, fontsize=8, loc="upper left")
        panels.append(_png(figure))
    return panels


def walk_and_anchors(calibration: RangeCalibration) -> bytes:
    anchors, figure = RangeModel.of(calibration.model).layout, _figure(4.5)
    assert anchors is not None
    axes, places = figure.subplots(), anchors.places
    axes.plot(*calibration.snapshots.place[:, :2].T, ".", color=_OURS, ms=3)
    axes.plot(*places[:, :2].T, "^", color=_TRUE)
    for name, place in zip(anchors.names if len(places) <= 40 else (), places, strict=False):
        axes.annotate(name, place[:2], (4, 4), textcoords="offset points", fontsize=8, parse_math=False)
    if misplaced := calibration.misplaced:
        entered = places[anchors.names.index(misplaced.anchor), :2]
        axes.annotate("", misplaced.place, tuple(entered), arrowprops={"arrowstyle": "->", "color": _RAW})
        axes.plot(*misplaced.place, "x", color=_RAW)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return _png(figure)


def _histogram(axes: Axes, samples: Floats, noise: Noise, label: str) -> None:
    mixture = noise.mixture()
    whole = merge(mixture)
    values = whole.mean + np.sqrt(whole.covariance[0]) * np.linspace(-5, 5, 601)
    if len(samples):
        counts, edges = np.histogram(samples, values[::6])
        axes.stairs(counts / len(samples) / np.diff(edges), edges, fill=True, color="#c9d3df", label="recorded")
    density = np.exp(log_density(mixture, values[:, None]))
    axes.plot(values, density, color=_OURS, label="mixture")
    axes.plot(
        values, np.exp(log_density(as_mixture(whole), values[:, None])), "--", color=_TRUE, lw=0.8, label="Gaussian"
    )
    fitted = f"{len(noise.weights)} components, KL {divergence_from_gaussian(mixture):.3f}"
    axes.set(xlabel=label, yscale="log", ylim=(density.max() / 3000, density.max() * 2), ylabel="density")
    axes.set_title(fitted if len(samples) else "Not recorded: the generic mixture", fontsize=9, loc="right")


def bias_map(recordings: Recordings, calibration: Calibration) -> list[bytes]:
    model, figure = calibration.model, _figure(4.6)
    axes = figure.subplots()
    area = Area.around(np.concatenate([one.truth for one in recordings.stationary + recordings.runs]))
    margin, spacing = 0.07 * area.extent, area.extent / 22

    def mesh(step: float) -> Floats:
        sides = (np.arange(low - margin, high + margin, step) for low, high in zip(area.low, area.high, strict=True))
        return np.stack(np.meshgrid(*sides), axis=-1)

    if model.map:
        fine = mesh(spacing / 4)
        floor = look_up_all(grid_of(model.map), fine.reshape(-1, 2))[:, 2].reshape(fine.shape[:2])
        shading = axes.pcolormesh(fine[..., 0], fine[..., 1], floor, cmap=_SHADES, vmin=0.9 * floor.min())
        figure.colorbar(shading, label="The least that r95 can be (m)", shrink=0.7, location="bottom")
    for run in recordings.runs:
        axes.plot(*run.truth.T, color="#7d8896", lw=0.5)
    for index, point in enumerate(recordings.stationary):
        suspect = index in recordings.suspects
        axes.plot(
            *point.truth[0], "X" if suspect else ".", color="#c62828" if suspect else "#7d8896", ms=9 if suspect else 4
        )
    places = mesh(spacing).reshape(-1, 2)
    offset = [merge(axis.measurement.mixture()).mean[0] for axis in (model.x, model.y)]
    bias = look_up_all(grid_of(model.map), places)[:, :2] + offset
    key = float(f"{max(0.01, np.percentile(lengths(bias), 95)):.1g}")
    arrows = axes.quiver(
        *places.T, *bias.T, color=_OURS, angles="xy", scale_units="xy", scale=key / spacing, width=0.004
    )
    axes.quiverkey(arrows, 0.9, 1.03, key, f"{key:g} m of bias", labelpos="W")
    axes.set_title(" ")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return [_png(figure)]


def paths(validation: Validation) -> list[bytes]:
    sample, panels = validation.sample, []
    rows = max(sample.pieces(), key=len)[:3000]
    # Spikes are left outside the frame, so that they do not shrink the path to a dot.
    usual = lengths(sample.errors) < 4 * validation.scores["raw"].p95
    for shown, title in (rows, "A left-out run"), (rows[max(0, len(rows) // 2 - 60) :][:120], "Close up"):
        axes = (figure := _figure(4.4)).subplots()
        axes.plot(*sample.truth[shown].T, color=_TRUE, lw=1, label="truth")
        axes.plot(*validation.estimates[shown].T, color=_OURS, lw=1, label="filtered")
        x, y = sample.measured[shown[usual[shown]]].T
        axes.scatter(x, y, s=5, color=_RAW, alpha=0.6, linewidths=0, label="raw")
        axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
        axes.set_aspect("equal", adjustable="datalim")
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        panels.append(_png(figure))
    return panels


def error_distributions(validation: Validation) -> list[bytes]:
    figures, sample = (_figure(3), _figure(3)), validation.sample
    counts, shares = (figure.subplots() for figure in figures)
    edges = np.linspace(0, 1.6 * max(0.01, *(score.p95 for score in validation.scores.values())), 60)
    for label, found, colour in ("raw", sample.measured, _RAW), ("filtered", validation.estimates, _OURS):
        errors = np.sort(lengths(found - sample.truth))
        counts.stairs(np.histogram(errors, edges)[0], edges, fill=True, alpha=0.55, color=colour, label=label)
        shares.plot(edges, 100 * np.searchsorted(errors, edges) / len(errors), color=colour)
    shares.axhline(95, color=_TRUE, lw=0.6, ls=":")
    counts.set(xlabel="Distance from the truth (m)", ylabel="readings")
    shares.set(xlabel="Distance from the truth (m)", ylabel="% within it", ylim=(0, 101))
    counts.legend(frameon=False)
    return list(map(_png, figures))


def _figure(height: float) -> Figure:
    return Figure(figsize=(5, height), layout="constrained")


def _png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()
