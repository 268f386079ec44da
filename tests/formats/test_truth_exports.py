import numpy as np
import pytest

from tests.support import shared
from uwbtrack import InputError, read_log
from uwbtrack.formats.options import ReadOptions

FRAMES = range(20)
PLACES = {"cart": lambda i: (1000.5 + i, 2000.25 - i, 300.5), "drone": lambda i: (-500.5, 40.5 * i + 1, 1500.5)}


def lines(rows, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in rows)


def motive(names, axes=lambda x, y, z: (x, z, -y)):
    kinds = [("Rigid Body", "", "Rotation", "XYZW"), ("Rigid Body", "", "Position", "XYZ")]
    kinds += [("Rigid Body Marker", ":Marker1", "Position", "XYZ")]
    columns = [
        (kind, name + part, "7", what, axis) for name in names for kind, part, what, each in kinds for axis in each
    ]
    labels = [("", "Type"), ("", "Name"), ("", "ID"), ("", ""), ("Frame", "Time (Seconds)")]
    head = [["Format Version", 1.23, "Export Frame Rate", 50, "Length Units", "Millimeters"], []]
    head += [[*label, *cells] for label, cells in zip(labels, zip(*columns, strict=True), strict=True)]
    values = ([v for name in names for v in (0, 0, 0, 1, *axes(*PLACES[name](i)), 1, 2, 3)] for i in FRAMES)
    return lines(head + [[i, i / 50, *row] for i, row in enumerate(values)])


def vicon(names, section="Objects", axes=("RX", "RY", "RZ", "TX", "TY", "TZ")):
    devices = [["Devices"], [1000], ["", "", "Plate"], ["Frame", "Sub Frame", "Fx"], *[[1, 0, 5.5]] * 2500, []]
    head = [[section], [50], ["", ""], ["Frame", "Sub Frame"], ["", ""]]
    for name in names:
        head[2] += [f"Global Angle {name}:{name}" if len(axes) > 3 else f"Lab:{name}", *[""] * (len(axes) - 1)]
        head[3] += axes
        head[4] += ["rad"] * (len(axes) - 3) + ["mm"] * 3
    rows = [[i + 1, 0, *(v for name in names for v in (*[0.1] * (len(axes) - 3), *PLACES[name](i)))] for i in FRAMES]
    return lines([*devices, *head, *rows, [], ["Joints"], [50], ["Frame", "Sub Frame", "RX"], [*range(1, 15)]])


def qualisys(names, bodies=False, timed=False, header=False):
    rest = ["Roll", "Pitch", "Yaw", "Residual", *(f"Rot[{i}]" for i in range(9)), ""] * bodies
    rows = [
        ["NO_OF_FRAMES", 20],
        ["FREQUENCY", 50],
        ["ANALOG_FREQUENCY", 0],
        ["TIME_STAMP", "2026-01-05, 09:00:00", 7.5],
    ]
    rows += [["DATA_INCLUDED", "6D" if bodies else "3D"], ["BODY_NAMES" if bodies else "MARKER_NAMES", *names]]
    named = (cell for n in names for cell in ([f"{n} X", "Y", "Z", *rest] if bodies else [f"{n} {a}" for a in "XYZ"]))
    rows += [["Frame", "Time"] * timed + list(named)] * header
    for i in [*FRAMES, 20]:
        places = (PLACES[name](i) if i < 20 else ["0.000"] * 3 for name in names)
        rows.append([i + 1, i / 50] * timed + [v for place in places for v in (*place, *(r and 0.5 for r in rest))])
    return lines(rows, "\t")


def transforms(names):
    fields = [
        "header.stamp",
        "child_frame_id",
        *(f"transform.{part}.{a}" for part in ("rotation", "translation") for a in "xyz"),
    ]
    rows = [[7 + i, i * 20_000_000, n, 0, 0, 0, *np.divide(PLACES[n](i), 1000)] for i in FRAMES for n in names]
    return lines([["%time", *(f"field.transforms0.{field}" for field in fields)], *rows])


def side_by_side(names):
    header = ["frame", *(f"{name}_{axis} (mm)" for name in names for axis in "xyz")]
    return lines([["# sampled at 50 Hz"], header, *([i, *(v for n in names for v in PLACES[n](i))] for i in FRAMES)])


EXPORTS = {
    "motive": motive,
    "vicon objects": vicon,
    "vicon markers": lambda names: vicon(names, "Trajectories", ("X", "Y", "Z")),
    "qualisys markers": qualisys,
    "qualisys markers with times": lambda names: qualisys(names, timed=True),
    "qualisys markers with a header": lambda names: qualisys(names, timed=True, header=True),
    "qualisys bodies": lambda names: qualisys(names, bodies=True, timed=True),
    "qualisys bodies with a header": lambda names: qualisys(names, bodies=True, timed=True, header=True),
    "side by side": side_by_side,
}


def assert_path(log, name):
    readings = log.readings
    expected = [(i / 50, *np.divide(PLACES[name](i), 1000)) for i in FRAMES]
    np.testing.assert_allclose(np.column_stack([readings.t, readings.x, readings.y, readings.z]), expected)


@pytest.mark.parametrize("export", [*EXPORTS.values(), transforms], ids=[*EXPORTS, "rostopic"])
def test_one_body_needs_no_option_and_one_of_several_can_be_chosen(read, export):
    assert_path(read(export(["cart"])), "cart")
    assert_path(read("Tuesday's run\n" + export(["cart"])), "cart")
    assert_path(read(export(["cart", "drone"]), body="drone"), "drone")


@pytest.mark.parametrize("name", EXPORTS)
def test_several_bodies_are_named(read, name):
    with pytest.raises(InputError, match=r"several bodies: '(Lab:)?cart', '(Lab:)?drone'\. .* --truth-body"):
        read(EXPORTS[name](["cart", "drone"]), flag_prefix="--truth-")
    with pytest.raises(InputError, match="does not name one of its bodies"):
        read(EXPORTS[name](["cart", "drone"]), body="ship")


def test_the_vertical_axis_is_said_and_can_be_corrected(read):
    assert "y here is its −Z" in " ".join(read(motive(["cart"])).notes)
    assert_path(read(motive(["cart"], axes=lambda *xyz: xyz), up="z"), "cart")


def test_other_sections_and_lost_frames_are_noted(read):
    assert [note.split("'")[1] for note in read(vicon(["cart"])).notes] == ["Devices", "Joints"]
    assert "no fix (line 27)" in read(qualisys(["cart"])).notes[0]


def test_frames_with_no_rate_ask_for_it(read):
    content = side_by_side(["cart"]).partition("\n")[2]
    for options in {}, {"columns": {"t": "frame"}}:
        with pytest.raises(InputError, match="--rate"):
            read(content, **options)
        assert_path(read(content, rate=50, **options), "cart")


@pytest.mark.parametrize(
    ("name", "options", "count", "start", "step"),
    [
        ("tum_header.txt", {}, 500, 1767000000, 0.04),
        ("tum_header.txt", {"columns": {"t": "timestamp", "x": "tx", "y": "ty"}}, 500, 1767000000, 0.04),
        ("tum_comment.txt", {}, 500, 1767000000, 0.04),
        ("tum_comment.txt", {"columns": {"t": "1", "x": "2", "y": "3"}}, 500, 1767000000, 0.04),
        ("ros_pose.csv", {}, 500, 1767000000, 0.04),
        ("vicon_objects.csv", {}, 2000, 0, 0.01),
        ("vicon_objects.csv", {"columns": {"t": "Frame", "x": "TX", "y": "TY"}}, 2000, 0, 0.01),
        ("motive_rigid_body.csv", {}, 500, 0, 0.04),
    ],
)
def test_each_systems_export_of_one_run(name, options, count, start, step):
    readings = read_log(shared(f"cases/{name}"), ReadOptions(**options)).readings
    assert (len(readings), readings.t[0], readings.x[0], readings.y[0]) == (count, start, 3.5, 1)
    assert set(np.diff(readings.t_us)) == {step * 1e6}
    assert readings.y[1] > 1
