"""Notices a partition whose batches wait while none is committed."""

import logging
import time

from uwbtrack.cluster.log import LogState
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.wording import counted

log = logging.getLogger(__name__)

STALL_SECONDS = 10


class Stalls:
    """A worker trims the log behind what it has committed, so progress shows in the log alone."""

    def __init__(self, metrics: Metrics) -> None:
        self.problems: dict[int, str] = {}
        self._metrics = metrics
        self._heads: dict[int, tuple[int, float]] = {}

    def update(self, partition: int, state: LogState) -> None:
        head, since = self._heads.get(partition, (-1, 0.0))
        if head != state.first:
            since = time.monotonic()
        self._heads[partition] = state.first if state.messages else -1, since
        was_stalled = self.problems.pop(partition, None)
        if state.messages and (seconds := time.monotonic() - since) > STALL_SECONDS:
            self.problems[partition] = (
                f"partition {partition} has stalled: no batch was committed for {seconds:.0f} s, and the log holds "
                f"{counted(state.messages, 'message')}. Check that a worker is running, and read its log."
            )
            if not was_stalled:
                log.error("%s", self.problems[partition])
        elif was_stalled:
            log.warning("partition %d is making progress again", partition)
        self._metrics.stalled.labels(partition).set(partition in self.problems)

    def forget(self, partition: int) -> None:
        """Stop speaking for a partition that this process no longer watches."""
        self._heads.pop(partition, None)
        self.problems.pop(partition, None)
        self._metrics.stalled.labels(partition).set(0)
