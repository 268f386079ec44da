"""A calibration from ranges as a few lines of text, as evidence for the model file, and as a page."""

import textwrap
from base64 import b64encode
from typing import NamedTuple

import numpy as np

from uwbtrack.ranging.model import RangeModel
from uwbtrack.ranging.rules import anchor_offsets
from uwbtrack.tracking.evidence import Evidence, MisplacedAnchor
from uwbtrack.wording import counted
from uwbtrack_calibration.from_ranges import RangeCalibration
from uwbtrack_calibration.report.summary import describe_steps, left_out_figures
from uwbtrack_calibration.validation.figures import accuracy_table
from uwbtrack_calibration.validation.range_verdict import judge_ranges

_SCHEME = "Accuracy on each half of the runs, with the offsets of the other half. `raw` is plain least squares"
_MOST_LISTED = 16


class AnchorRow(NamedTuple):
    name: str
    ranges: int
    offset: float


def range_evidence(calibration: RangeCalibration) -> Evidence:
    verdict, scores = judge_ranges(calibration), calibration.scores
    figures = left_out_figures(scores, calibration.model.filter) if scores else None
    evidence = Evidence(fitted_on=_data(calibration), accepted=verdict.accepted, verdict=str(verdict), left_out=figures)
    if found := calibration.misplaced:
        evidence.misplaced = MisplacedAnchor(
            anchor=found.anchor, x=round(found.place[0], 2), y=round(found.place[1], 2)
        )
    return evidence


def summarise_ranges(calibration: RangeCalibration, notes: list[str]) -> str:
    verdict, rows = judge_ranges(calibration), _anchor_rows(calibration)
    lines = [
        verdict.headline,
        textwrap.fill(verdict.reasons, 110),
        "",
        *notes,
        f"Calibrated from {_data(calibration)}.",
    ]
    lines.append(f"\n{_scale(calibration)} " + ("Offsets" if len(rows) <= _MOST_LISTED else "The largest offsets"))
    shown = rows if len(rows) <= _MOST_LISTED else sorted(rows, key=lambda row: -abs(row.offset))[:_MOST_LISTED]
    lines += [f"  {name:16} {offset:+.3f} m from {counted(count, 'range')}" for name, count, offset in shown]
    lines += describe_steps(calibration.steps)
    if calibration.scores:
        lines += [f"\n{_SCHEME}", textwrap.indent(accuracy_table(calibration.scores, calibration.model.filter), "  ")]
    return "\n".join(lines)


def render_range_report(name: str, calibration: RangeCalibration, notes: list[str]) -> str:
    from uwbtrack_calibration.report.page import render
    from uwbtrack_calibration.report.plots import walk_and_anchors

    return render(
        "ranges.html",
        name=name,
        calibration=calibration,
        verdict=judge_ranges(calibration),
        scores=calibration.scores,
        scheme=_SCHEME.replace("`", '"'),
        scale=_scale(calibration),
        anchors=_anchor_rows(calibration),
        data=_data(calibration),
        notes=notes,
        figures={"walk": [b64encode(walk_and_anchors(calibration)).decode()]},
    )


def _data(calibration: RangeCalibration) -> str:
    kind = "run with truth" if calibration.scores else "walk with no truth"
    count = len(calibration.runs)
    runs = f"1 {kind}" if count == 1 else f"{count:,} {kind.replace(' ', 's ', 1)}"
    return f"{sum(map(len, calibration.runs)):,} ranges on {runs}, over about {calibration.snapshots.cells:,} m²"


def _scale(calibration: RangeCalibration) -> str:
    scale = RangeModel.of(calibration.model).scale
    return (
        f"Ranges are {abs(scale):.2%} too {'long' if scale > 0 else 'short'}." if scale else "There is no scale error."
    )


def _anchor_rows(calibration: RangeCalibration) -> list[AnchorRow]:
    model = RangeModel.of(calibration.model)
    assert model.layout is not None
    names = model.layout.names
    counts = np.bincount(np.concatenate([run.anchor for run in calibration.runs]), minlength=len(names))
    return list(map(AnchorRow, names, counts.tolist(), anchor_offsets(model, model.layout).tolist()))
