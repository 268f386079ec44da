import csv
import io

import pyarrow.parquet
import pytest

from tests.support.walks import SLOT, T0, walk
from uwbtrack import read_log

AWKWARD = [
    "=1+1",
    "+a",
    "-1",
    "@x",
    "'q",
    "q'",
    " pad ",
    'a,"b"',
    "x/y",
    "007",
    "ż<b>",
    "'; DROP TABLE tags;--",
]


def test_a_track_comes_in_pages_with_no_gap_or_repeat(service):
    service.post(walk(range(50, 100)) + walk(100, tag="b"))
    service.restart()
    service.post(walk(50))
    times, params = [], {"limit": 30}
    while params.get("cursor", "") is not None:
        page = service.get("tags/a/track", **params)
        times += [estimate["t"] for estimate in page["estimates"]]
        params["cursor"] = page["next"]
    assert times == [reading["t"] for reading in walk(100)]


def test_from_and_to_are_included_and_may_be_iso(service):
    service.post(walk(range(-10, 10)) + walk(10, tag="b"))
    period = {"from": "2023-11-14T22:13:20Z", "to": T0 + 3 * SLOT}
    assert [estimate["t"] for estimate in service.track(**period)] == [reading["t"] for reading in walk(4)]
    assert service.export(tags="a,nobody", **period) == service.track(**period)


@pytest.mark.parametrize("query", ["from=soon", "from=nan", "from=2&to=1", "limit=0", "cursor=x"])
def test_a_bad_parameter_is_422_with_its_name(service, query):
    service.post(walk(1))
    response = service.http.get(f"/v1/rooms/default/tags/a/track?{query}")
    assert response.status_code == 422
    assert query.partition("=")[0] in response.json()["detail"]


def test_an_unknown_tag_is_404(service):
    assert service.http.get("/v1/rooms/default/tags/nobody/track").status_code == 404


def test_every_export_format_holds_the_same_estimates(service):
    service.post([*walk(20), {"tag": "b", "t": 1, "x": 0, "y": 0, "z": 1.5}])
    expected = service.export()
    parquet = service.http.get("/v1/rooms/default/export?format=parquet").content
    assert pyarrow.parquet.read_table(io.BytesIO(parquet)).to_pylist() == expected
    rows = list(csv.DictReader(io.StringIO(service.http.get("/v1/rooms/default/export").text)))
    assert rows == [{name: "" if value is None else str(value) for name, value in e.items()} for e in expected]


def test_awkward_tags_stay_text_and_the_export_reads_back(service, tmp_path):
    service.post([reading for tag in AWKWARD for reading in walk(2, tag=tag)])
    assert [estimate["tag"] for estimate in service.get("tags")["tags"]] == sorted(AWKWARD)
    assert len(service.track("x%2Fy")) == 2
    (tmp_path / "export.csv").write_bytes(service.http.get("/v1/rooms/default/export").content)
    with (tmp_path / "export.csv").open(encoding="utf-8") as file:
        assert not [row for row in csv.DictReader(file) if row["tag"].lstrip()[0] in "=+-@"]
    readings = read_log(tmp_path / "export.csv").readings
    assert readings.tag[::2].tolist() == AWKWARD
    assert readings.x[:2].tolist() == [reading["x"] for reading in walk(2)]
