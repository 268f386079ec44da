"""Puts the report's page together."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined

from uwbtrack.estimation.names import FILTER_NAMES
from uwbtrack_calibration.recordings.inputs import Recordings
from uwbtrack_calibration.report import plots
from uwbtrack_calibration.report.summary import describe_data, describe_validation
from uwbtrack_calibration.result import Calibration
from uwbtrack_calibration.validation.verdict import judge

_ALIKE = 0.02


def render_report(name: str, recordings: Recordings, calibration: Calibration, advice: list[str]) -> str:
    figures = {"noise": plots.noise_histograms(calibration)}
    if recordings.has_truth:
        figures["bias"] = plots.bias_map(recordings, calibration)
    if validation := calibration.validation:
        figures["errors"] = plots.error_distributions(validation)
        if validation.places is None:
            figures["paths"] = plots.paths(validation)
    scores = validation.scores if validation else {}
    own = scores.get(calibration.model.filter)
    alike = [
        name
        for name in FILTER_NAMES
        if own and name != calibration.model.filter and abs(scores[name].rmse - own.rmse) <= _ALIKE * own.rmse
    ]
    return render(
        "page.html",
        name=name,
        data=describe_data(recordings),
        notes=recordings.notes,
        calibration=calibration,
        scores=scores,
        alike=alike,
        verdict=judge(recordings, calibration),
        inputs=recordings.inputs,
        scheme=describe_validation(recordings, calibration) if validation else None,
        advice=advice,
        figures={key: [b64encode(png).decode() for png in panels] for key, panels in figures.items()},
    )


def render(template: str, **values: object) -> str:
    loader = PackageLoader("uwbtrack_calibration.report", "")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(values)
