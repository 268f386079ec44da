import csv
import io
import json

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from uwbtrack.columns import Columns
from uwbtrack.formats.output import FIELDS, EstimateEncoder, csv_chunks, ndjson_chunks, quote_cell
from uwbtrack.tracking.records import MEASURES, RECORD, Estimates, name_fault

EDGES = [0.0, -0.0, 1e-6, 9.5e-7, 0.1 + 0.2, 0.999999, 0.9999995, 2.0**32, 2.0**32 - 1e-6, -1e9, 5e-324, -1.7e308]
NAMES = st.text(st.sampled_from("a,\"\\'= é\u2028😀"), min_size=1).filter(lambda name: not name_fault("tag", name, 128))


def random_estimates(seed, names, count=60):
    rng, records = np.random.default_rng(seed), np.zeros(count, RECORD)
    records["seq"] = rng.integers(0, 2**63, count) >> rng.integers(0, 63, count)
    records["t_us"] = rng.integers(-(2**57), 2**57, count) >> rng.integers(0, 57, count)
    records["model"], records["status"] = rng.integers(0, [[2**31], [4]], (2, count))
    for name in MEASURES:
        sizes = rng.normal(size=count) * 10.0 ** rng.integers(-7, 11, count)
        records[name] = [round(size, int(rng.integers(0, 9))) if rng.random() < 0.8 else size for size in sizes]
    records["raw_x"][: len(EDGES)], records["z"][::3] = EDGES, np.nan
    return Estimates(rng.choice(np.array(names, dtype=object), count), records)


@given(st.integers(0, 2**32), st.lists(NAMES, min_size=1, max_size=4))
def test_every_value_reads_back_exactly(seed, names):
    parts = [random_estimates(seed, names), random_estimates(seed + 1, ["other"])]
    batches, expected = list(map(Columns.of, parts)), msgspec.to_builtins([*parts[0], *parts[1]])
    assert list(map(json.loads, b"".join(ndjson_chunks(batches)).splitlines())) == expected
    assert json.loads(f"[{','.join(map(EstimateEncoder().encode, batches))}]") == expected
    rows = list(csv.DictReader(io.StringIO(b"".join(csv_chunks(batches)).decode())))
    for row, own in zip(rows, expected, strict=True):
        assert row.pop("tag") == quote_cell(own.pop("tag"))
        assert {name: type(own[name])(cell) if cell else None for name, cell in row.items()} == own


def test_values_are_written_as_python_writes_them():
    rng, records = np.random.default_rng(0), np.zeros(5000, RECORD)
    records["seq"], records["t_us"] = np.arange(5000), 1_766_200_000_000_000 + rng.integers(0, 10**14, 5000)
    for places, name in enumerate(MEASURES):
        records[name] = (rng.choice([-1, 1], 5000) * rng.uniform(0.001, 200, 5000)).round(2 * places)
    records["x"][: len(EDGES)], records["y"][:3] = EDGES, [6.1e-5, 1e-4, 1e16]
    estimates, text = Estimates(np.full(5000, "a, b", dtype=object), records), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([FIELDS, *map(msgspec.structs.astuple, estimates)])
    assert b"".join(csv_chunks([Columns.of(estimates)])).decode() == text.getvalue()
