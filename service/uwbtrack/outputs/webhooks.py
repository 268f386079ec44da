"""Delivers to each webhook in order and at least once. Each has a task of its own, so none waits for another."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from uwbtrack.errors import UnavailableError
from uwbtrack.outputs.duty import Duty
from uwbtrack.outputs.outbox import Outbox, Page
from uwbtrack.outputs.webhook_client import AllowedHosts, Attempt, WebhookClient
from uwbtrack.outputs.webhook_messages import message_of, trial_message, type_of
from uwbtrack.pipeline.batches import Outcome
from uwbtrack.pipeline.metrics import Metrics
from uwbtrack.storage import cursors, webhooks
from uwbtrack.storage.notices import Cursor
from uwbtrack.storage.webhooks import Status, Webhook

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_PAGE = 200
# A page is read again after this long, so that little is sent of a tag that was erased meanwhile.
_PAGE_SECONDS = 0.5
_SAVE_SECONDS = 0.25
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 60
_GONE = 410


class Delivery:
    """One webhook's sender. It stores nothing itself: `status` and the outbox's moves are collected."""

    def __init__(self, webhook: Webhook, hosts: AllowedHosts, duty: Duty, metrics: Metrics) -> None:
        self.status = self.stored_status = webhook.status
        self.outbox = Outbox(duty.channel.database, webhook.consumer, webhook.target.covers)
        self._webhook, self._duty, self._metrics = webhook, duty, metrics
        self._client = WebhookClient(hosts)
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        try:
            while self.status.state != "disabled":
                await asyncio.sleep(min(max(0, (self.status.next_attempt or 0) - time.time()), 3600))
                await self._send_some(await self.outbox.next_page(_PAGE))
        finally:
            await self._client.close()

    async def _send_some(self, page: Page) -> None:
        target, deadline = self._webhook.target, time.monotonic() + _PAGE_SECONDS
        for notice in page.notices:
            if target.types is None or type_of(notice) in target.types:
                if time.monotonic() > deadline or not self._duty.is_held:
                    return
                attempt = await self._client.send(target.url, self._webhook.secret, message_of(page, notice))
                self._record(attempt)
                if attempt.problem:
                    return
            self.outbox.pass_notice(page, notice)
        self.outbox.pass_page(page)
        # What it was trying to send may have been erased, or have expired.
        self.status = Status(delivered=self.status.delivered, last_delivery=self.status.last_delivery)

    def _record(self, attempt: Attempt) -> None:
        before, name = self.status, self._webhook.name
        self._metrics.webhook_attempts.labels("failed" if attempt.problem else "delivered").inc()
        if not attempt.problem:
            self.status = Status(delivered=before.delivered + 1, last_delivery=time.time())
            return
        if attempt.problem != before.problem:
            log.warning("webhook %r: %s", name, attempt.problem)
        wait = min(_LONGEST_RETRY_SECONDS, _FIRST_RETRY_SECONDS * 2 ** min(before.failures, 20))
        again = time.time() + max(wait * random.uniform(0.75, 1), attempt.retry_after)
        self.status = before.model_copy(update={"problem": attempt.problem, "failures": before.failures + 1})
        self.status.state, self.status.next_attempt = (
            ("disabled", None) if attempt.status == _GONE else ("retrying", again)
        )


class Webhooks:
    """Keeps a `Delivery` running for each stored webhook, and stores their progress."""

    def __init__(self, hosts: AllowedHosts, duty: Duty, metrics: Metrics) -> None:
        self.hosts = hosts
        self._duty, self._metrics = duty, metrics
        self._deliveries: dict[str, Delivery] = {}
        self._turn = asyncio.Lock()

    def publish(self, outcome: Outcome) -> None:
        if outcome.events or outcome.alerts:
            for delivery in self._deliveries.values():
                delivery.outbox.wake.set()

    async def try_out(self, webhook: Webhook) -> Attempt:
        client = WebhookClient(self.hosts)
        try:
            return await client.send(webhook.target.url, webhook.secret, trial_message(webhook.name))
        finally:
            await client.close()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        following = asyncio.create_task(self._follow())
        try:
            yield
        finally:
            for task in following, *(delivery.task for delivery in self._deliveries.values()):
                task.cancel()
            with suppress(TimeoutError, UnavailableError):
                await asyncio.wait_for(self._save(), 1)
            await asyncio.to_thread(self._duty.close)

    async def change(self, work: Callable[[], Result]) -> Result:
        """Change the stored webhooks in a thread. Progress is stored first, so that little is sent again."""
        async with self._turn:
            await self._save()
            result = await asyncio.to_thread(work)
            await self._synchronise()
        return result

    async def _follow(self) -> None:
        while True:
            async with self._turn:
                await self._synchronise()
            await asyncio.sleep(_SAVE_SECONDS if self._deliveries else 1)

    async def _synchronise(self) -> None:
        """Store the progress so far, and then send to exactly the webhooks that are stored now."""
        if not self.hosts.given or not await asyncio.to_thread(self._duty.confirm):
            self._keep_only({})
            return
        with suppress(UnavailableError):
            await self._save()
            self._keep_only(await asyncio.to_thread(self._read))

    def _keep_only(self, wanted: dict[str, Webhook]) -> None:
        for consumer, delivery in list(self._deliveries.items()):
            if error := delivery.task.done() and not delivery.task.cancelled() and delivery.task.exception():
                log.error("a webhook's delivery failed, and begins again", exc_info=error)
            if error or consumer not in wanted:
                self._deliveries.pop(consumer).task.cancel()
        for consumer in wanted.keys() - self._deliveries.keys():
            self._deliveries[consumer] = Delivery(wanted[consumer], self.hosts, self._duty, self._metrics)

    def _read(self) -> dict[str, Webhook]:
        with self._duty.channel.database.read() as connection:
            return {webhook.consumer: webhook for webhook in webhooks.read_webhooks(connection).values()}

    async def _save(self) -> None:
        progress = [
            (delivery, delivery.status, moves)
            for delivery in self._deliveries.values()
            if (moves := delivery.outbox.take_moves()) or delivery.status != delivery.stored_status
        ]
        try:
            if progress:
                await asyncio.to_thread(self._write, progress)
        except BaseException:
            for delivery, _, moves in progress:
                delivery.outbox.return_moves(moves)
            raise
        for delivery, status, _ in progress:
            delivery.stored_status = status

    def _write(self, progress: list[tuple[Delivery, Status, dict[int, Cursor]]]) -> None:
        with self._duty.channel.transaction() as connection:
            for delivery, status, moves in progress:
                if webhooks.save_status(connection, delivery.outbox.consumer, status):
                    cursors.save_cursors(connection, delivery.outbox.consumer, moves)
