import json

import pytest

from uwbtrack import Anchors, read_anchors, read_ranges
from uwbtrack.errors import InputError
from uwbtrack.formats.options import ReadOptions

ANCHORS = Anchors.of({"01": (0, 0, 2), "02": (8, 0, 2), "03": (8, 6, 2)})
EXPECTED = [(0.5, "01", 5.22), (0.5, "02", 6.58), (0.5, "03", -0.1), (0.6, "01", 5.25), (0.6, "03", 300.0)]
FILES = {
    "long.csv": "tag,t,anchor,range\n" + "".join(f"a,{t},{name},{size}\n" for t, name, size in EXPECTED),
    "no header.csv": "".join(f"a,{t},{name},{size}\n" for t, name, size in EXPECTED),
    "saved.csv": "Hall 2\n\nTag ID;Time (ms);Anchor ID;Distance (cm)\n"
    + "".join(f"a;{t * 1000:.0f};{name};{size * 100:.0f},0\n" for t, name, size in EXPECTED),
    "wide.csv": "tag,t,01,02,03\na,0.5,5.22,6.58,-0.1\na,0.6,5.25,,300\n",
    "wide, in another order.csv": "range_03 (mm),t,tag,range_01 (mm),range_02 (mm)\n"
    "-100,0.5,a,5220,6580\n300000,0.6,a,5250,\n",
    "sets.jsonl": '{"tag":"a","t":0.5,"ranges":{"01":5.22,"02":6.58,"03":-0.1}}\n'
    '{"tag":"a","t":0.6,"ranges":{"01":5.25,"03":300}}\n',
    "records.json": json.dumps([{"tag": "a", "t": t, "anchor": name, "range": size} for t, name, size in EXPECTED]),
}


def written(tmp_path, text, name="file.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_same_ranges(tmp_path, name):
    ranges = read_ranges(written(tmp_path, FILES[name], name), ANCHORS).ranges
    assert list(zip(ranges.t, ranges.anchor, ranges.range.round(9), strict=True)) == EXPECTED
    assert set(ranges.tag) == {"a"}


def test_what_is_left_out_gets_a_note(tmp_path):
    log = read_ranges(written(tmp_path, FILES["long.csv"] + "a,0.6,01,5.25\na,0.7,09,1\na,0.7,01,n/a\n"), ANCHORS)
    assert len(log.ranges) == 5
    assert ["repeat" in " ".join(log.notes), "'09'" in " ".join(log.notes)] == [True, True]


def test_millimetres_are_refused_until_they_are_named(tmp_path):
    path = written(tmp_path, "tag,t,anchor,range\na,0,01,5220\na,0,02,6580\n")
    with pytest.raises(InputError, match="--unit mm"):
        read_ranges(path, ANCHORS)
    assert read_ranges(path, ANCHORS, ReadOptions("mm")).ranges.range.tolist() == [5.22, 6.58]


def test_anchors_come_from_a_table_or_from_the_services_json(tmp_path):
    assert read_anchors(written(tmp_path, "anchor,x,y,z\n01,0,0,2\n02,8,0,2\n03,8,6,2\n")) == ANCHORS
    saved = "Name,X,Y,Z\n,m,m,m\n01,0,0,2\n02,8,0,2\n03,8,6,2\nTotal,16,6,6\n"
    assert read_anchors(written(tmp_path, saved)) == ANCHORS
    high = ANCHORS.with_height((0.5, 2))
    assert read_anchors(written(tmp_path, high.model_dump_json(), "anchors.json")) == high


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0,0,2\nA,8,0,2\nB,8,6,2", "'A' is given more than once"),
        ("A,0,0,2\nB,8,0,\nC,8,6,2", "no z for 'B'"),
        ("A,0,0,2\nB,8,?,2\nC,8,6,2", "every anchor needs"),
        ("A,0,0,2000\nB,8000,0,2000\nC,8000,6000,2000", "--anchors-unit mm"),
        ("A,0,0,2\nB,4,0,2\nC,8,0,3", "one line"),
    ],
)
def test_a_mistake_in_the_anchors_names_its_remedy(tmp_path, uwbtrack, rows, message):
    anchors = written(tmp_path, f"anchor,x,y,z\n{rows}\n", "anchors.csv")
    done = uwbtrack("track", written(tmp_path, FILES["long.csv"]), "--anchors", anchors)
    assert (done.status, message in done.err) == (1, True), done.err
