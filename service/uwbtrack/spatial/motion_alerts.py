"""Speed and proximity alerts."""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.spatial.alert_kernel import index_again, judge
from uwbtrack.spatial.alert_table_kernel import CHANGE, MOTION_RULE, OPEN_ALERT, AlertTable
from uwbtrack.spatial.geometry_kernel import contain, rules_of_zones
from uwbtrack.spatial.index_kernel import CHAINS, ENTRIES, ENTRY, StepIndex
from uwbtrack.spatial.rules import MAX_OPEN_PER_RULE, ProximityRule, Reason, Rule, SpeedRule, Transition
from uwbtrack.spatial.watched_tags import WatchedTags
from uwbtrack.spatial.zones import Zone
from uwbtrack.tracking.records import RECORD, SECOND, Estimates

_SMALLEST_CELL = 4.0


class MotionAlerts:
    """It also keeps the tags' trails up to date. A rule whose zone does not exist is left out."""

    def __init__(self, rules: Mapping[str, Rule], zones: Mapping[str, Zone], tags: WatchedTags, last_seq: int) -> None:
        self._tags = tags
        self._rules = {
            name: rule
            for name, rule in rules.items()
            if isinstance(rule, ProximityRule) or (isinstance(rule, SpeedRule) and rule.zone in (None, *zones))
        }
        self._names = list(self._rules)
        used = list({rule.zone: None for rule in self._rules.values() if isinstance(rule, SpeedRule) and rule.zone})
        self._zones = rules_of_zones([zones[name] for name in used])
        compiled = np.array([self._row_of(rule, used) for rule in self._rules.values()], MOTION_RULE)
        most = MAX_OPEN_PER_RULE * max(1, len(compiled))
        self._table = AlertTable(
            compiled, np.zeros(most, OPEN_ALERT), np.zeros(4 * most, CHANGE), np.zeros(3, np.int64)
        )
        sizes, pairs = np.zeros(tags.group_count + 1), compiled[compiled["other_group"] > 0]
        for side in ("group", "other_group"):
            np.maximum.at(sizes, pairs[side], np.maximum(_SMALLEST_CELL, 2 * pairs["limit"]))
        self._index = StepIndex(sizes, np.zeros(CHAINS, np.int64), np.zeros(ENTRIES, ENTRY), np.zeros(1, np.int64))
        if len(pairs):
            index_again(tags.trails, self._index, last_seq)

    def adopt(self, alert: Transition) -> bool:
        """Take over an open alert, unless its rule no longer applies to its tags."""
        rule, tags, table = self._rules.get(alert.rule), self._tags, self._table
        if rule is None or rule.kind != alert.kind or not all(tag in tags for tag in alert.tags):
            return False
        groups = rule.groups if isinstance(rule, ProximityRule) else [rule.group]
        if not all(map(tags.is_in, alert.tags, groups)) or self._in_order(rule, alert.tags) != alert.tags:
            return False
        rows, timeout_us = tags.rows(alert.tags)[[0, -1]], max(alert.timeout_us, round(rule.timeout * SECOND))
        table.alerts[table.used[0]] = self._names.index(alert.rule), rows, 0, timeout_us, True
        table.used[0] += 1
        return True

    def observe(self, rows: Integers, records: Records) -> list[Transition]:
        table, found = self._table, list[Transition]()
        contained = contain(self._zones, records)
        while len(rows):
            taken = judge(self._tags.trails, self._index, table, rows, records, contained, self._zones)
            rows, records, contained = rows[taken:], records[taken:], contained[taken:]
            if table.used[1]:
                for alert, raised, seq, t_us, timeout_us, value in table.changes[: table.used[1]].tolist():
                    found.append(self._transition(alert, bool(raised), seq, t_us, "measured", value, timeout_us))
                self._drop_cleared()
        return found

    def time_out(self, now_us: int, listening_us: int, expired_seq: int, seq: int, limit: int) -> list[Transition]:
        """Clear up to `limit` alerts of tags that have fallen silent, or whose history has expired."""
        if not len(alerts := self._table.alerts[: self._table.used[0]]):
            return []
        heard = self._tags.states[alerts["tags"]]
        silent_us = now_us - np.maximum(heard["arrival"].min(axis=1), listening_us)
        due = np.flatnonzero((silent_us > alerts["timeout_us"]) | (heard["seq"].min(axis=1) <= expired_seq))[:limit]
        times = heard["t"].min(axis=1) + alerts["timeout_us"]
        found = [self._transition(alert, False, seq, int(times[alert]), "timeout") for alert in due.tolist()]
        alerts["is_open"][due] = False
        self._drop_cleared()
        return found

    def _transition(
        self, row: int, raised: bool, seq: int, t_us: int, reason: Reason, value: float | None = None, timeout: int = 0
    ) -> Transition:
        alert = self._table.alerts[row]
        rule = self._rules[name := self._names[alert["rule"]]]
        tags = self._in_order(rule, [self._tags.names[tag] for tag in alert["tags"].tolist()])
        return Transition(name, rule.kind, raised, tags, seq, t_us, reason, value and round(value, 2), timeout)

    def _in_order(self, rule: ProximityRule | SpeedRule, tags: list[str]) -> list[str]:
        """A pair is given in the order of the rule's groups, and within one group in the order of its names."""
        if isinstance(rule, SpeedRule):
            return tags[:1]
        return sorted(tags, key=lambda tag: (not self._tags.is_in(tag, rule.groups[0]), tag))

    def _drop_cleared(self) -> None:
        alerts = self._table.alerts[: self._table.used[0]]
        kept = alerts[alerts["is_open"] != 0]
        alerts[: len(kept)], self._table.used[0] = kept, len(kept)

    def _row_of(self, rule: ProximityRule | SpeedRule, zones: list[str]) -> tuple[float, ...]:
        timeout_us, sigmas = round(rule.timeout * SECOND), NormalDist().inv_cdf(rule.confidence)
        if isinstance(rule, ProximityRule):
            return *map(self._tags.number, rule.groups), -1, 0, timeout_us, 0, rule.distance, sigmas, rule.margin
        zone = zones.index(rule.zone) if rule.zone else -1
        return self._tags.number(rule.group), 0, zone, round(rule.dwell * SECOND), timeout_us, 0, rule.limit, sigmas, 0


def warm_kernel() -> None:
    """Compile the kernels, or load them from the cache, so that the first rule does not wait for that."""
    tags, estimates = WatchedTags(), Estimates(np.array(["warm"], dtype=object), np.zeros(1, RECORD))
    tags.begin_groups(["warm"])
    tags.remember(estimates)
    rule = ProximityRule(kind="proximity", distance=1, groups=["warm", "warm"])
    MotionAlerts({"warm": rule}, {}, tags, 0).observe(tags.rows(["warm"]), estimates.records)
