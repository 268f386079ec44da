import numpy as np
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
