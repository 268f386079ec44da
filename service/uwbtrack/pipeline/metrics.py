"""What the service counts, for Prometheus."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from uwbtrack.pipeline.batches import Outcome
from uwbtrack.pipeline.turns import Job
from uwbtrack.ranging.records import Ranges
from uwbtrack.spatial.references import Reference, show_drift
from uwbtrack.storage.rooms import Room
from uwbtrack.tracking.records import SECOND, STATUSES
from uwbtrack.wall_clock import now_us

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.054, 0.108, 0.25, 0.5, 1, 2.5, 5)
_OUTCOMES = (*STATUSES, "repeat", "rejected", "unacknowledged")


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        readings = Counter("uwbtrack_readings", "Readings, by what became of them.", ["outcome"], registry=registry)
        self.readings = {outcome: readings.labels(outcome) for outcome in _OUTCOMES}
        ranges = Counter("uwbtrack_ranges", "Ranges, by what became of them.", ["outcome"], registry=registry)
        self.ranges = {outcome: ranges.labels(outcome) for outcome in ("stored", *_OUTCOMES[len(STATUSES) :])}
        self.commit_seconds = Histogram(
            "uwbtrack_commit_seconds",
            "Time to track and commit one group.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.latency_seconds = Histogram(
            "uwbtrack_latency_seconds",
            "From a batch's arrival to its publication.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.store_failures = Counter("uwbtrack_store_failures", "Commits that failed.", registry=registry)
        self.alerts = Counter("uwbtrack_alerts", "Alerts, by their state.", ["state"], registry=registry)
        self.webhook_attempts = Counter(
            "uwbtrack_webhook_attempts", "Messages to webhooks, by their outcome.", ["outcome"], registry=registry
        )
        self.queued = Gauge("uwbtrack_queued_readings", "Readings that wait for a commit.", registry=registry)
        self.tags = Gauge("uwbtrack_tags_in_memory", "Tags whose state is in memory.", registry=registry)
        self.subscribers = Gauge("uwbtrack_subscribers", "Open websockets.", registry=registry)
        self.dropped = Counter(
            "uwbtrack_subscriber_dropped_estimates",
            "Estimates that slow subscribers missed.",
            registry=registry,
        )

        self.lag = Gauge(
            "uwbtrack_log_lag", "A cluster's batches that are not yet committed.", ["partition"], registry=registry
        )
        self.stalled = Gauge(
            "uwbtrack_partition_stalled", "1 if batches wait and none is committed.", ["partition"], registry=registry
        )
        self.partitions = Gauge("uwbtrack_partitions_held", "Partitions that this worker tracks.", registry=registry)
        self._source_up = Gauge(
            "uwbtrack_source_connected", "1 if a source is connected.", ["room", "source"], registry=registry
        )
        self._source_drops = Gauge(
            "uwbtrack_source_dropped", "What a source has dropped.", ["room", "source", "reason"], registry=registry
        )
        self._drift = Gauge(
            "uwbtrack_room_drift",
            "The share of recent readings that are noisier than 90% were in calibration.",
            ["room"],
            registry=registry,
        )
        self._drifted = Gauge("uwbtrack_room_drifted", "1 if a room needs calibrating.", ["room"], registry=registry)

        self._reference_error, self._reference_coverage = (
            Gauge(f"uwbtrack_reference_{name}", meaning, ["room", "tag"], registry=registry)
            for name, meaning in (
                ("error_meters", "A reference tag's recent RMSE."),
                ("coverage", "The recent share of a reference tag's estimates whose r95 held its point."),
            )
        )

    def describe_rooms(self, rooms: list[Room], references: Mapping[int, list[Reference]]) -> None:
        of_references = self._reference_error, self._reference_coverage
        for gauge in (self._drift, self._drifted, self._source_up, self._source_drops, *of_references):
            gauge.clear()
        for room in rooms:
            self._drift.labels(room.name).set(room.drift_share)
            self._drifted.labels(room.name).set(room.drifted or show_drift(references.get(room.id, [])))
            for tag, _, _, state in references.get(room.id, ()):
                if state:
                    self._reference_error.labels(room.name, tag).set(state["mean_square"] ** 0.5)
                    self._reference_coverage.labels(room.name, tag).set(1 - state["outside"])

    def describe_source(self, room: str, name: str, connected: bool, dropped: Mapping[str, int]) -> None:
        self._source_up.labels(room, name).set(connected)
        for reason, count in dropped.items():
            self._source_drops.labels(room, name, reason).set(count)

    def of(self, job: Job) -> Mapping[str, Counter]:
        return self.ranges if isinstance(job.batch.readings, Ranges) else self.readings

    def count(self, outcomes: Sequence[Outcome], finished: Iterable[Job]) -> None:
        now = now_us()
        for job in finished:
            self.latency_seconds.observe((now - job.batch.arrival_us) / SECOND)
            if job.repeats:
                self.of(job)["repeat"].inc(job.repeats)
        for outcome in outcomes:
            for alert in outcome.alerts:
                self.alerts.labels(alert.state).inc()
        if stored := sum(outcome.ranges for outcome in outcomes):
            self.ranges["stored"].inc(stored)
        for estimates in filter(None, (outcome.estimates for outcome in outcomes)):
            for status, count in zip(STATUSES, np.bincount(estimates.records["status"]).tolist(), strict=False):
                if count:
                    self.readings[status].inc(count)
