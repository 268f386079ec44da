"""Tags that go where a test says, and a store with rules for them."""

import json

import numpy as np

from tests.support.walks import SLOT, T0
from uwbtrack import Readings
from uwbtrack.spatial.rules import parse_rule
from uwbtrack.spatial.zones import Zone
from uwbtrack.storage import alerts, rules, tag_details, zones

DOCK = {"polygon": [[4, 0], [7, 0], [7, 9], [4, 9]]}
NEAR = {"kind": "proximity", "distance": 2, "groups": ["trucks", "people"]}
GROUPS = {"truck": "trucks", "aide": "people", "cook": "people"}


def route(tag, *stops, interval=SLOT, noise=0.05, y=4.0, t0=T0, seed=0):
    """Return the readings of a tag that goes along x from stop to stop. Each stop is a time and an x."""
    times, places = zip(*stops, strict=True)
    t = np.arange(times[0], times[-1] + 1e-9, interval)
    dx, dy = np.random.default_rng([seed, *tag.encode()]).normal(0, noise, (2, len(t)))
    columns = (t0 + t).round(6), np.interp(t, times, places) + dx, y + dy
    return [{"tag": tag, "t": t, "x": x, "y": y} for t, x, y in np.column_stack(columns).tolist()]


def in_time_order(*routes):
    return sorted((reading for own in routes for reading in own), key=lambda reading: reading["t"])


def batch(readings):
    return Readings.of(*([reading[name] for reading in readings] for name in ("tag", "t", "x", "y")))


def set_up(store, groups=GROUPS, **given):
    store.write(zones.put_zone, "r", "dock", Zone(**DOCK))
    store.write(tag_details.put_labels, "r", {tag: {"group": group} for tag, group in groups.items()})
    for name, rule in given.items():
        store.write(rules.put_rule, "r", name, parse_rule(json.dumps(rule)))


def alerts_of(store):
    return store.read(alerts.after, 0, 10**6)


def story(store):
    return [(alert.state, *alert.tags) for alert in alerts_of(store)]


def name_tags(service, room="default"):
    for tag, group in GROUPS.items():
        service.put(f"/v1/rooms/{room}/tags/{tag}", {"name": tag.title(), "group": group})
