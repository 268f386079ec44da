"""Occupancy alerts. They follow zone events, so they have the zones' own hysteresis."""

import heapq
from collections.abc import Callable, Mapping, Sequence

from uwbtrack.spatial.rules import MAX_OCCUPANTS, OccupancyRule, Reason, Rule, Transition
from uwbtrack.spatial.watched_tags import WatchedTags
from uwbtrack.spatial.zones import Event
from uwbtrack.tracking.records import SECOND

_REASONS: dict[str, Reason] = {"moved": "measured", "timeout": "timeout", "deleted": "changed"}


class OccupancyAlerts:
    """An alert names the tags that were inside when it was raised, and names them again when it is cleared."""

    def __init__(self, rules: Mapping[str, Rule], tags: WatchedTags, occupants: Callable[[str], list[str]]) -> None:
        self._tags = tags
        self._rules = {name: rule for name, rule in rules.items() if isinstance(rule, OccupancyRule)}
        self._zones = {rule.zone for rule in self._rules.values()}
        self._inside = {
            name: {tag for tag in occupants(rule.zone) if tags.is_in(tag, rule.group)}
            for name, rule in self._rules.items()
        }
        self._open: dict[str, list[str]] = {}

    def adopt(self, alert: Transition) -> bool:
        if is_own := alert.rule in self._rules and alert.kind == "occupancy":
            self._open[alert.rule] = alert.tags
        return is_own

    def settle(self, seq: int, t_us: int) -> list[Transition]:
        """Bring the alerts into line with rules, zones and groups that may have changed."""
        return [found for name in self._rules if (found := self._judge(name, seq, t_us, "changed"))]

    def observe(self, events: Sequence[Event]) -> list[Transition]:
        found, seq = [], 0
        for event in _in_time_order([event for event in events if event.zone in self._zones]):
            seq = max(seq, event.seq)
            for name, rule in self._rules.items():
                if rule.zone == event.zone and self._tags.is_in(event.tag, rule.group):
                    (self._inside[name].add if event.type == "enter" else self._inside[name].discard)(event.tag)
                    if transition := self._judge(name, seq, round(event.t * SECOND), _REASONS[event.reason]):
                        found.append(transition)
        return found

    def _judge(self, name: str, seq: int, t_us: int, reason: Reason) -> Transition | None:
        inside = self._inside[name]
        if (raised := len(inside) > self._rules[name].limit) == (name in self._open):
            return None
        if raised:
            self._open[name] = heapq.nsmallest(MAX_OCCUPANTS, inside)
        tags = self._open[name] if raised else self._open.pop(name)
        return Transition(name, "occupancy", raised, tags, seq, t_us, reason, len(inside))


def _in_time_order(events: list[Event]) -> list[Event]:
    """A batch may hold one tag's readings after another's. Each tag's own events keep their order."""
    latest: dict[str, float] = {}
    times = []
    for event in events:
        latest[event.tag] = max(event.t, latest.get(event.tag, event.t))
        times.append(latest[event.tag])
    return [events[at] for at in sorted(range(len(events)), key=times.__getitem__)]
