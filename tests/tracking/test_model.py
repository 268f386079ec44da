import json

import pytest

from tests.support import shared
from uwbtrack import InputError, Tracker, load_model


def altered(tmp_path, change):
    model = json.loads(load_model("ubisense-lab").to_json())
    change(model)
    (tmp_path / "model.json").write_text(json.dumps(model))
    return tmp_path / "model.json"


def test_the_papers_model_ships_as_published():
    assert load_model("ubisense-lab") == load_model(shared("paper/ubisense-lab.json"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.pop("y"), "y: Field required"),
        (lambda m: m["x"]["process"]["means"].pop(), "same length"),
        (lambda m: m["x"]["process"].update(weights=[0, 0, 0]), "above 0"),
        (lambda m: m["x"]["measurement"].update(variances=[1, -1, 1]), "x.measurement.variances.1"),
        (lambda m: m["x"]["measurement"].update(means=[0, float("nan"), 0]), "x.measurement.means.1"),
        (
            lambda m: m["x"]["process"].update(weights=[1] * 33, means=[0] * 33, variances=[1] * 33),
            "at most 32",
        ),
        (lambda m: m.update(filter="particle"), "ammse-remove"),
        (lambda m: m.update(format=99), "newer uwbtrack"),
        (lambda m: m.update(guards={"gait": 3}), "guards.gait"),
    ],
)
def test_a_malformed_model_is_refused_with_its_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        load_model(altered(tmp_path, change))


def test_a_users_own_keys_are_kept_and_a_zero_weight_is_harmless(tmp_path):
    def change(model):
        model["note"] = "hall 2"
        model["x"]["process"]["weights"][0] = 0

    model = load_model(altered(tmp_path, change))
    assert json.loads(model.to_json())["note"] == "hall 2"
    tracker = Tracker(model)
    assert [tracker.update("a", t, 1, 1).status for t in (0, 0.1)] == ["start", "ok"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_on_windows_opens(tmp_path, encoding):
    (tmp_path / "model.json").write_text(load_model().to_json(), encoding=encoding)
    assert load_model(tmp_path / "model.json") == load_model()
