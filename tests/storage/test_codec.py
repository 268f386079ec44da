import numpy as np
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from uwbtrack.storage import codec
from uwbtrack.tracking.records import MEASURES, RECORD


@given(st.integers(0, 2**32), st.integers(1, 300), st.lists(st.integers(0, 17), min_size=8, max_size=8))
def test_a_block_loses_nothing(seed, count, places):
    rng = np.random.default_rng(seed)
    records = np.zeros(count, RECORD)
    records["seq"], records["t_us"] = rng.integers(-(2**62), 2**62, (2, count))
    records["tag_id"], records["model"], records["status"] = rng.integers(0, [[2**31], [2**31], [4]], (3, count))
    for name, decimals in zip(MEASURES, places, strict=True):
        records[name] = (rng.normal(size=count) * 10.0 ** rng.integers(-3, 14)).round(decimals)
    records["z"][rng.random(count) < rng.choice([0, 0.1, 1])] = np.nan
    unpacked = codec.unpack(codec.pack(records))
    for name in RECORD.names:
        np.testing.assert_array_equal(unpacked[name], records[name])


def test_a_block_of_an_earlier_format_reads_the_same():
    cells = np.array([[7, 9], [5_000_000, -3], [2, 40], [1, 1], [0, 3], *[[406, -189]] * 7, [0, 0]])
    cells[-1] = np.array([np.nan, 1 / 3]).view(np.int64)
    steps = np.diff(cells, prepend=0)
    planes = ((steps << 1) ^ (steps >> 63)).view(np.uint8).reshape(13, 2, 8).transpose(2, 0, 1)
    records = codec.unpack(zstandard.compress(bytes([2, 2, 3, 4, 6, 2, 2, 255]) + planes.tobytes()))
    assert records[["seq", "t_us", "tag_id", "status"]].tolist() == [(7, 5_000_000, 2, 0), (9, -3, 40, 3)]
    assert records[["x", "vx", "r95"]].tolist() == [(4.06, 0.406, 0.000406), (-1.89, -0.189, -0.000189)]
    np.testing.assert_array_equal(records["z"], [np.nan, 1 / 3])
