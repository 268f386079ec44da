"""Silence alerts. Silence is measured by arrival times, and reported on each tag's own clock."""

from collections.abc import Mapping

import numpy as np

from uwbtrack.arrays import Integers, Records
from uwbtrack.spatial.rules import Rule, SilenceRule, Transition
from uwbtrack.spatial.watched_tags import WatchedTags
from uwbtrack.tracking.records import SECOND


class SilenceAlerts:
    def __init__(self, rules: Mapping[str, Rule], tags: WatchedTags) -> None:
        self._tags = tags
        self._rules = {name: rule for name, rule in rules.items() if isinstance(rule, SilenceRule)}
        self._bits = {name: 1 << number for number, name in enumerate(self._rules)}

    def adopt(self, alert: Transition) -> bool:
        """Take over an open alert, unless its rule no longer applies to its tag, or now allows a longer silence."""
        rule = self._rules.get(alert.rule)
        if rule is None or alert.kind != "silence" or round(rule.seconds * SECOND) > alert.timeout_us:
            return False
        if alert.tags[0] not in self._tags or not self._tags.is_in(alert.tags[0], rule.group):
            return False
        self._tags.states["silences"][self._tags.rows(alert.tags)] |= self._bits[alert.rule]
        return True

    def observe(self, rows: Integers, records: Records) -> list[Transition]:
        """Clear the alerts of the tags that are heard again. This comes before their trails take the estimates."""
        states, found = self._tags.states, list[Transition]()
        if not self._rules or not len(woken := np.flatnonzero(states["silences"][rows])):
            return found
        for at in np.sort(woken[np.unique(rows[woken], return_index=True)[1]]).tolist():
            tag, record, name = states[rows[at]], records[at], self._tags.names[rows[at]]
            silent_us = int(record["arrival_us"] - tag["arrival"])
            # A backlog's times lie within the silence, and an alert is not cleared before it was raised.
            when = int(record["seq"]), int(max(record["t_us"], tag["t"] + silent_us))
            found += [
                Transition(rule, "silence", False, [name], *when, "measured", round(silent_us / SECOND, 1))
                for rule, bit in self._bits.items()
                if tag["silences"] & bit
            ]
        states["silences"][rows[woken]] = 0
        return found

    def time_out(self, now_us: int, listening_us: int, expired_seq: int, seq: int, limit: int) -> list[Transition]:
        """Raise up to `limit` alerts, and clear those of the tags whose history has expired."""
        states, found = self._tags.states, list[Transition]()
        for name, rule in self._rules.items():
            bit, allowed_us = self._bits[name], round(rule.seconds * SECOND)
            is_open, is_kept = states["silences"] & bit != 0, (states["seq"] > expired_seq) & (states["arrival"] > 0)
            is_due = is_kept & (now_us - np.maximum(states["arrival"], listening_us) > allowed_us)
            if rule.group:
                is_due &= states["group"] == self._tags.number(rule.group)
            rows = np.flatnonzero(np.where(is_open, ~is_kept, is_due))[: limit - len(found)]
            states["silences"][rows] ^= bit
            for row in rows.tolist():
                silent_us = max(0, now_us - int(states["arrival"][row]))
                what = name, "silence", not is_open[row], [self._tags.names[row]]
                when = seq, int(states["t"][row]) + silent_us
                found.append(Transition(*what, *when, "timeout", round(silent_us / SECOND, 1), allowed_us))  # type: ignore[arg-type]
        return found
