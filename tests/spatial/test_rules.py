"""Rules, on a store whose clock the tests move."""

from collections import defaultdict

import numpy as np
import pytest
from msgspec.structs import astuple

from tests.support.site import NEAR, alerts_of, batch, in_time_order, route, set_up, story
from tests.support.store import Store, crowd
from tests.support.walks import T0
from uwbtrack.spatial.rules import MAX_OPEN_PER_RULE
from uwbtrack.storage import alerts, rules, tag_details, zones
from uwbtrack.tracking.records import SECOND

FAST = {"kind": "speed", "limit": 2.5, "group": "trucks"}
QUIET = {"kind": "silence", "seconds": 120, "group": "people"}
FULL = {"kind": "occupancy", "zone": "dock", "limit": 1, "group": "people"}
PASSED = [("raised", "truck", "aide"), ("cleared", "truck", "aide")]


@pytest.fixture
def store(sqlite_store):
    return sqlite_store


def add(store, *routes):
    store.add(batch(in_time_order(*routes)))


def times(store):
    return [alert.t - T0 for alert in alerts_of(store)]


@pytest.mark.parametrize(("truck_interval", "person_interval"), [(0.108, 0.108), (0.108, 1.3), (1, 0.108), (0.02, 5)])
def test_a_fast_pass_is_seen_between_the_reports_of_a_slower_tag(store, truck_interval, person_interval):
    set_up(store, near=NEAR)
    truck = route("truck", (0, -30), (16, 50), interval=truck_interval, y=4.5)
    add(store, truck, route("aide", (0.05, 8), (16, 8), interval=person_interval), route("cook", (0, 8), (16, 8), y=9))
    assert story(store) == PASSED
    assert times(store) == pytest.approx([7.3, 8.1], abs=0.2)


def test_tags_are_compared_at_the_same_moment(store):
    """They drive in line 3 m apart. Each one's last position is often within 2 m of the other's."""
    set_up(store, near=NEAR)
    add(
        store,
        route("truck", (0, 0), (30, 120), interval=0.5),
        route("aide", (0.45, -1.2), (30.45, 118.8), interval=0.5),
    )
    assert story(store) == []


def test_a_stale_position_raises_nothing(store):
    set_up(store, near=NEAR)
    add(store, route("aide", (0, 8), (2, 8)), route("truck", (0, -30), (40, 50)), route("aide", (39, 8), (40, 8)))
    assert story(store) == []


@pytest.mark.parametrize("noise", [0.05, 0.2, 0.5])
def test_a_pair_that_stands_at_the_limit_does_not_flap(store, noise):
    set_up(store, near=NEAR)
    truck = route("truck", (0, 5), (5, 0.2), (9, 0.2), (12, 2), (600, 2), noise=noise)
    add(store, truck, route("aide", (0, 0), (600, 0), noise=noise))
    assert story(store)[0] == PASSED[0]
    assert len(story(store)) <= 2


def test_a_pair_is_cleared_when_one_falls_silent_but_not_between_a_sleeper_s_reports(store):
    set_up(store, near=NEAR)
    for second in range(0, 300, 5):
        aide = route("aide", (second + 1, 0), (second + 1, 0)) if second % 60 == 0 else []
        add(store, route("truck", (second, 0.5), (second + 4.9, 0.5)), aide)
        store.wait(5)
    # Until its second report, nothing shows that the tag sleeps.
    assert story(store) == [*PASSED, PASSED[0]]
    store.wait(150)
    assert [alert.reason for alert in alerts_of(store)][-1] == "timeout"


def test_a_crowd_s_alerts_are_those_of_comparing_every_pair(store):
    """With a confidence of a half there is no hysteresis, so the plain answer is easy to state."""
    readings = crowd(tags=30, slots=150)
    set_up(store, dict.fromkeys(readings.tag, "all"), near=NEAR | {"groups": ["all", "all"], "confidence": 0.5})
    store.add(readings)
    tracks, found, expected = defaultdict(list), defaultdict(list), {}
    for estimate in store.everything():
        tracks[estimate.tag].append((estimate.t, estimate.x, estimate.y))
    for alert in alerts_of(store):
        found[tuple(alert.tags)].append(alert.t)
    for one, other in ((one, other) for one in tracks for other in tracks if one < other):
        a, b = np.array(tracks[one]).T, np.array(tracks[other]).T
        t = np.union1d(a[0], b[0])
        t = t[(t >= max(a[0, 0], b[0, 0])) & (t <= min(a[0, -1], b[0, -1]))]
        near = np.hypot(*(np.interp(t, a[0], a[axis]) - np.interp(t, b[0], b[axis]) for axis in (1, 2))) < 2
        if near.any():
            expected[one, other] = t[np.diff(near, prepend=False)].tolist()
    assert len(expected) > 50
    assert found == expected


@pytest.mark.parametrize("seed", range(3))
def test_proximity_does_not_depend_on_whose_readings_come_first(store, tmp_path, seed):
    readings, rng = crowd(tags=12, slots=400, seed=seed), np.random.default_rng(seed)
    other = Store(f"sqlite:///{tmp_path}/other.db")
    for each in store, other:
        set_up(each, dict(zip(np.unique(readings.tag), ["trucks", "people"] * 6, strict=True)), near=NEAR)
    store.add(readings)
    for part in np.array_split(np.arange(len(readings)), 2):
        for tag in rng.permutation(np.unique(readings.tag)):
            other.add(readings[part[readings.tag[part] == tag]])
    together, apart = (sorted((a.tags, a.t, a.state, a.value) for a in alerts_of(each)) for each in (store, other))
    other.close()
    assert len(together) > 10
    assert apart == together


def test_alerts_alternate_and_are_the_same_after_crashes(database_url, tmp_path):
    readings, outcomes = crowd(tags=20, slots=400), []
    groups = dict(zip(np.unique(readings.tag), ["trucks", "people"] * 10, strict=True))
    for url, crashes in (f"sqlite:///{tmp_path}/steady.db", False), (database_url, True):
        store = Store(url)
        set_up(store, groups, near=NEAR, fast=FAST | {"limit": 0.9}, full=FULL, quiet=QUIET | {"seconds": 5})
        for number, part in enumerate(np.array_split(np.arange(len(readings)), 12)):
            store.add(readings[part])
            if number % 5 == 4:
                store.wait(7)
            if crashes:
                store.crash()
        outcomes.append(list(map(astuple, alerts_of(store))))
        states = defaultdict(list)
        for alert in alerts_of(store):
            states[alert.rule, *alert.tags].append(alert.state == "raised")
        store.close()
    assert outcomes[0] == outcomes[1]
    assert {key[0] for key in states} == {"near", "fast", "full", "quiet"}
    assert all(own == [at % 2 == 0 for at in range(len(own))] for own in states.values())


def test_speed_is_raised_while_it_lasts_and_only_in_its_zone_and_group(store):
    set_up(store, fast=FAST, docked=FAST | {"zone": "dock"})
    stops = (0, -20), (5, -15), (15, 20), (20, 22)
    add(store, route("truck", *stops), route("aide", *stops))
    assert [(alert.rule, alert.state, alert.tags) for alert in alerts_of(store)] == [
        ("fast", "raised", ["truck"]),
        ("docked", "raised", ["truck"]),
        ("docked", "cleared", ["truck"]),
        ("fast", "cleared", ["truck"]),
    ]
    assert times(store) == pytest.approx([6.2, 10.5, 11.4, 16.2], abs=0.5)
    assert alerts_of(store)[1].value == pytest.approx(3.5, abs=0.2)


@pytest.mark.parametrize("noise", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("interval", [0.02, 0.108, 1])
def test_a_truck_at_the_speed_limit_does_not_flap(store, noise, interval):
    set_up(store, fast=FAST)
    add(store, route("truck", (0, 0), (300, 750), noise=noise, interval=interval))
    assert len(story(store)) <= (3 if (noise, interval) == (0.5, 1) else 2)


def test_spikes_and_a_jump_are_no_speed(store):
    set_up(store, fast=FAST | {"limit": 1.5})
    readings = route("truck", (0, 0), (30, 0), (30.01, 6), (60, 6))
    for at in (50, 100, 101, 150, 151, 152):
        readings[at]["x"] += 4
    add(store, readings)
    assert story(store) == []


def test_a_low_speed_limit_can_be_cleared(store):
    set_up(store, moved=FAST | {"limit": 0.2})
    add(store, route("truck", (0, 0), (5, 0), (10, 5), (25, 5)))
    assert story(store) == [("raised", "truck"), ("cleared", "truck")]


def test_silence_is_raised_for_idle_tags_but_not_for_time_when_the_service_was_down(store):
    set_up(store, quiet=QUIET | {"seconds": 3600})
    add(store, route("aide", (0, 0), (1, 0)), route("truck", (0, 0), (1, 0)))
    store.wait(3000)
    assert store.writer.tags_in_memory == 0
    store.crash()
    store.now += 86_400 * SECOND
    store.writer.listening.interrupt(store.now)
    store.wait(3000)
    assert story(store) == []
    store.wait(700)
    assert story(store) == [("raised", "aide")]
    store.crash()
    store.wait(700)
    add(store, route("aide", (1.1, 0), (2, 0)))
    assert story(store) == [("raised", "aide"), ("cleared", "aide")]
    assert times(store) == sorted(times(store))


def test_a_silent_tag_whose_history_expires_is_cleared(store):
    store.crash(retention=1000 * SECOND)
    set_up(store, quiet=QUIET)
    add(store, route("aide", (0, 0), (1, 0)))
    store.wait(200)
    assert store.read(lambda connection, room: alerts.count_open(connection, room.id)) == {"quiet": 1}
    for _ in range(3):
        store.wait(1000)
    assert store.read(lambda connection, room: alerts.count_open(connection, room.id)) == {}
    assert store.rows(alerts.alerts) == 0


@pytest.mark.parametrize("order", [in_time_order, lambda *routes: [reading for own in routes for reading in own]])
def test_occupancy_counts_one_group_in_the_order_of_time(store, order):
    set_up(store, full=FULL)
    through = (0, 0), (10, 10)
    store.add(batch(order(route("truck", *through), route("aide", *through), route("cook", (1, 0), (11, 10)))))
    assert story(store) == [("raised", "aide", "cook"), ("cleared", "aide", "cook")]
    assert times(store) == pytest.approx([5.3, 7.3], abs=0.3)


@pytest.mark.parametrize(
    "change",
    [
        lambda store: [store.write(rules.delete_rule, "r", name) for name in ("near", "full", "quiet")],
        lambda store: store.write(tag_details.put_labels, "r", {"aide": {"group": "visitors"}}),
        lambda store: set_up(store, near=FAST, full=FULL, quiet=QUIET | {"seconds": 999}),
    ],
    ids=["rules deleted", "group changed", "rules changed"],
)
@pytest.mark.parametrize("crashes", [False, True])
def test_a_change_clears_the_alerts_that_it_outdates(store, change, crashes):
    add(store, route("aide", (0, 5), (2, 5)))
    set_up(store, near=NEAR, full=FULL | {"limit": 0}, quiet=QUIET | {"seconds": 2})
    add(store, route("aide", (2, 5), (4, 5)), route("truck", (0, 5.5), (4, 5.5)))
    store.wait(3)
    assert sorted(alert.rule for alert in alerts_of(store)) == ["full", "near", "quiet"]
    change(store)
    if crashes:
        store.crash()
    store.wait(1)
    assert [(alert.state, alert.reason) for alert in alerts_of(store)[3:]] == [("cleared", "changed")] * 3


def test_a_new_rule_sees_who_is_inside_and_a_deleted_zone_clears_it(store):
    set_up(store)
    add(store, route("aide", (0, 5), (2, 5)), route("cook", (0, 5), (2, 5)))
    set_up(store, full=FULL)
    store.wait(1)
    store.write(zones.delete_zone, "r", "dock")
    store.wait(1)
    assert story(store) == [("raised", "aide", "cook"), ("cleared", "aide", "cook")]


def test_one_wrong_timestamp_changes_no_alert(store):
    set_up(store, near=NEAR)
    readings = in_time_order(route("truck", (0, 0.5), (4, 0.5), (8, 9)), route("aide", (0, 0), (8, 0)))
    readings[20]["t"] += 86_400
    for reading in readings:
        store.add(batch([reading]))
    assert story(store) == PASSED


def test_a_heap_of_tags_stops_at_the_limit_of_open_alerts_and_other_rules_go_on(store):
    names = [f"t{number}" for number in range(100)]
    set_up(store, dict.fromkeys(names, "heap") | {"truck": "trucks"}, a=NEAR | {"groups": ["heap"] * 2}, fast=FAST)
    add(store, route("truck", (0, 0), (3, 12)), *(route(name, (0, 0), (1, 0)) for name in names))
    assert store.read(lambda connection, room: alerts.count_open(connection, room.id)) == {
        "a": MAX_OPEN_PER_RULE,
        "fast": 1,
    }
