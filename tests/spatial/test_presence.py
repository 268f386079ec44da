"""Many tags that leave zones at once are let out a limited number at a time."""

import numpy as np
import pytest

from uwbtrack.spatial.presence import Presence
from uwbtrack.spatial.presence_kernel import INSIDE
from uwbtrack.spatial.zones import Zone
from uwbtrack.tracking.records import SECOND
from uwbtrack.tracking.tags import new_states

TAGS = 60
TIMEOUTS = {"short": 5, "also-short": 6, "long": 50}


@pytest.mark.parametrize("limit", [1, 7, 1000])
def test_every_overdue_tag_exits_once_whatever_the_limit(limit):
    presence = Presence({name: Zone(polygon=[[0, 0], [1, 0], [0, 1]], timeout=s) for name, s in TIMEOUTS.items()})
    presence.add_tags(new_states(0, TAGS))
    rows, columns = np.nonzero(np.random.default_rng(0).random((TAGS, len(TIMEOUTS))) < 0.4)
    zones = [presence.names[column] for column in columns]
    presence.restore(rows, zones, [INSIDE] * len(rows), [0] * len(rows))
    stays, exits = list(zip(rows.tolist(), zones, strict=True)), []
    while changes := presence.time_out(10 * SECOND, 0, rows[:0], 1, limit):
        assert len(changes) <= limit
        exits += [(change.row, change.zone) for change in changes]
    assert exits == [stay for stay in stays if stay[1] != "long"]
    occupants = np.flatnonzero(presence.are_occupants(np.arange(TAGS)))
    assert occupants.tolist() == [row for row, zone in stays if zone == "long"]
