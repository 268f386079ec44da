import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from uwbtrack.formats import large_logs, memory
from uwbtrack.formats.options import ReadOptions
from uwbtrack.formats.tables import delimited, json_log

COUNT = 9000


@pytest.fixture
def small_parts(monkeypatch):
    def shrink():
        monkeypatch.setattr(large_logs, "READINGS_AT_ONCE", 1500)
        monkeypatch.setattr(large_logs, "_SPOOLED_IN_MEMORY", 1)
        monkeypatch.setattr(delimited, "CELLS_AT_ONCE", 1)
        monkeypatch.setattr(json_log, "_RECORDS_AT_ONCE", 700)

    return shrink


def rows(count=COUNT):
    noise = np.random.default_rng(0).normal(0, 0.05, count)
    return [f"t{i % 7},{i // 7 / 10},{i / 900 + noise[i]:.3f},{i % 7}\n" for i in range(count)]


ORDERS = {
    "by time": lambda rows: rows,
    "by tag": lambda rows: sorted(rows, key=lambda row: row[:2]),
    "shuffled, with repeats": lambda rows: np.random.default_rng(0).permutation(rows + rows[::50]).tolist(),
}


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
@pytest.mark.parametrize("order", ORDERS)
def test_a_log_gives_the_same_estimates_in_parts_as_whole(uwbtrack, tmp_path, small_parts, order, smooth):
    (tmp_path / "log").write_text("".join(["tag,t,x,y\n", *ORDERS[order](rows())]))
    whole = uwbtrack("track", tmp_path / "log", *smooth)
    small_parts()
    in_parts = uwbtrack("track", tmp_path / "log", *smooth)
    assert (len(whole.rows), in_parts.err) == (COUNT, whole.err)
    if order.startswith("by") and not smooth:
        assert in_parts.out == whole.out
    assert sorted(list(row.values())[1:] for row in in_parts.rows) == sorted(
        list(row.values())[1:] for row in whole.rows
    )


def test_replay_sends_a_large_log_in_time_order_and_does_not_count_repeats(uwbtrack, service, tmp_path, small_parts):
    small_parts()
    (tmp_path / "log").write_text("".join(["tag,t,x,y\n", *rows()[:700]]))
    assert (
        "Stored 700 readings of 7 tags" in uwbtrack("replay", tmp_path / "log", "--url", service.url, "--speed", 0).err
    )
    (tmp_path / "log").write_text("".join(["tag,t,x,y\n", *ORDERS["by tag"](rows())]))
    said = uwbtrack("replay", tmp_path / "log", "--url", service.url, "--speed", 0).err
    assert "Stored 8,300 readings of 7 tags in 'default'. It had 700 readings already." in said
    times = [estimate["t"] for estimate in service.export()]
    assert (len(times), times) == (COUNT, sorted(times))


def test_memory_does_not_grow_with_the_log(tmp_path, small_parts):
    small_parts()
    peaks = []
    for count in 60_000, 180_000:
        (tmp_path / "log").write_text("".join(["tag,t,x,y\n", *rows(count)]))
        tracemalloc.start()
        with large_logs.open_log(tmp_path / "log", ReadOptions(), "all in order") as log:
            assert sum(map(len, log.parts)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_later_rows_settle_how_earlier_ones_are_spelled(read, small_parts):
    small_parts()
    times = [f"{3 + 10 * (i > 8000):02}/04/2026 10:{i // 600:02}:{i % 600 / 10:04.1f}" for i in range(COUNT)]
    content = "t\tx\ty\n" + "".join(f"{t}\t1,250\t{'2,5' if i > 6000 else '2,500'}\n" for i, t in enumerate(times))
    readings = read(content).readings
    assert (str(np.datetime64(int(readings.t[0]), "s")), readings.x[0], readings.y[0]) == (
        "2026-04-03T10:00:00",
        1.25,
        2.5,
    )


def test_a_time_of_day_runs_on_past_midnight_in_every_part(read, small_parts):
    small_parts()
    times = np.datetime_as_string(np.datetime64("2026-01-01T23:00:00") + np.arange(COUNT))
    assert set(np.diff(read("t,x,y\n" + "".join(f"{t[11:]},1,2\n" for t in times)).readings.t)) == {1}


def test_a_field_that_json_lines_gain_later_is_read(read, small_parts):
    small_parts()
    records = ({"t": i, "x": 1, "y": 2} | ({"z": 3} if i > 5000 else {}) for i in range(COUNT))
    assert np.nansum(read("\n".join(map(json.dumps, records))).readings.z) == 3 * (COUNT - 5001)


def test_what_does_not_fit_is_refused_in_words(uwbtrack, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_TOO_SMALL_TO_ASK", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 5000)
    (tmp_path / "log").write_text(json.dumps([{"t": i, "x": 1, "y": 2} for i in range(99)]))
    status, out, err = uwbtrack("track", tmp_path / "log")
    assert (status, out) == (1, "")
    assert err.endswith("GB is free. Save it as JSON Lines or CSV.\n")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what is free")
def test_free_memory_follows_the_limit_of_the_process():
    code = "from uwbtrack.formats.memory import available_memory; print(available_memory())"
    free = subprocess.run(["sh", "-c", 'ulimit -v 300000; "$0" -c "$1"', sys.executable, code], capture_output=True)
    assert 1e8 < int(free.stdout) < 3.1e8
