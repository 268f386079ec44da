"""The compiled tracker: a batch of readings in, an estimate for each out."""

import numpy as np

from uwbtrack.arrays import Floats, Integers, Records, plain
from uwbtrack.estimation.compiling import compiled
from uwbtrack.estimation.per_mode import load, store
from uwbtrack.estimation.prefetching import prefetch
from uwbtrack.tracking.filtering import STEP
from uwbtrack.tracking.lifecycle import track_reading
from uwbtrack.tracking.ordering import newest_in_batch
from uwbtrack.tracking.places import look_up
from uwbtrack.tracking.records import LATE, RECORD, Readings
from uwbtrack.tracking.rules import Rules
from uwbtrack.tracking.state import TAG_STATE, TRACK, Record

NO_STEPS = np.zeros(0, STEP)
_USUAL_BYTES = TAG_STATE.itemsize - TRACK.itemsize


def blank_records(readings: Readings, arrivals: Integers, last_seq: int = 0, version: int = 0) -> Records:
    """Return a record for each reading, numbered after `last_seq`, for a tracker to write its estimate in."""
    records, x, y, z = np.zeros(len(readings), RECORD), *(plain(c, float) for c in (readings.x, readings.y, readings.z))
    _fill(records, plain(readings.t_us, np.int64), plain(arrivals, np.int64), x, y, z, last_seq, version)
    return records


@compiled
def _fill(
    records: Records, t: Integers, arrivals: Integers, x: Floats, y: Floats, z: Floats, last_seq: int, version: int
) -> None:
    # Each NumPy call lets go of the interpreter, and a busy service makes the writer wait to get it back.
    for i in range(len(records)):
        record: Record = records[i]
        record.seq, record.t_us, record.arrival_us, record.model = last_seq + 1 + i, t[i], arrivals[i], version
        record.raw_x, record.raw_y, record.z = x[i], y[i], z[i]


def track_records(
    states: Records,
    rows: Integers,
    records: Records,
    rules: Rules,
    steps: Records = NO_STEPS,
    newest: Integers | None = None,
) -> Floats:
    """Fill in each record's estimate from its reading, in order, and advance its row of `states`.

    Return each reading's noise NIS, which `drift` defines, or NaN where there was none. Unless `steps` is empty, it
    receives what the backward pass needs. If the records are a part of a batch, `newest` gives each one's tag's last
    time in the whole.
    """
    noise_nis, newest = (
        np.empty(len(records)),
        newest_in_batch(rows, records, len(states)) if newest is None else newest,
    )
    _track(states, rows, records, newest, rules, steps if len(steps) else np.empty(1, STEP), noise_nis)
    return noise_nis


@compiled
def _track(
    states: Records, rows: Integers, records: Records, newest: Integers, rules: Rules, steps: Records, noise_nis: Floats
) -> None:
    keeps_steps = len(steps) == len(records)
    for i in range(len(records)):
        # The states of thousands of tags do not fit in the cache.
        prefetch(states, rows[min(i + 1, len(rows) - 1)], _USUAL_BYTES)
        state: Record = states[rows[i]]
        record: Record = records[i]
        step: Record = steps[i if keeps_steps else 0]
        state.highest_t = max(state.highest_t, record.t_us)
        state.last_seq, state.last_arrival = record.seq, record.arrival_us
        record.tag_id = state.tag_id
        bias_x, bias_y, _ = look_up(rules.places, record.raw_x, record.raw_y)
        x, y = record.raw_x - bias_x - rules.offset[0], record.raw_y - bias_y - rules.offset[1]
        noise_nis[i] = track_reading(state, record, x, y, newest[i], step, rules)
        if record.status != LATE:
            state.latest = record
        if keeps_steps:
            step.reading[0], step.reading[1] = x, y
            store(step.weights, load(state.live.weights))
            store(step.outliers, load(state.live.outliers))
            if not step.filtered:
                step.noise[0], step.noise[1] = state.live.noise[0], state.live.noise[1]
