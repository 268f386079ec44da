"""One attempt to send a message to a webhook, on a host that the service was told it may call."""

import asyncio
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache
from typing import NamedTuple

import httpx

from uwbtrack.errors import InputError
from uwbtrack.outputs.webhook_messages import Message

ANSWER_SECONDS = 15.0
_LONGEST_RETRY_AFTER = 3600
_LONGEST_ANSWER = 1 << 16


class Attempt(NamedTuple):
    """`problem` is None if the message was delivered."""

    problem: str | None
    status: int | None = None
    retry_after: float = 0


class AllowedHosts:
    """Names are compared as they are written, and are never looked up for this."""

    def __init__(self, given: Sequence[str]) -> None:
        self.given = list(given)
        self._hosts = set(map(_host_and_port, given))

    def check(self, text: str) -> httpx.URL:
        """Return the URL as the client will read it, so that the host which was checked is the one that is called."""
        if not (url := _parsed(text)) or url.scheme not in ("http", "https"):
            raise InputError("the webhook's url must be an http:// or https:// address.")
        port = url.port or (443 if url.scheme == "https" else 80)
        if self._hosts.isdisjoint({(url.raw_host, None), (url.raw_host, port)}):
            host = url.raw_host.decode()
            raise InputError(f"this service may not call the host {host}. Start it with --allow-webhook {host}.")
        return url


class WebhookClient:
    """It follows no redirect and uses no proxy, since either would reach a host that was not allowed."""

    def __init__(self, hosts: AllowedHosts) -> None:
        self._hosts = hosts
        self._client: httpx.AsyncClient | None = None

    async def send(self, url: str, secret: str, message: Message) -> Attempt:
        try:
            checked = self._hosts.check(url)
            if self._client is None:
                tls, headers = await asyncio.to_thread(_tls), {"user-agent": "uwbtrack", "accept-encoding": "identity"}
                self._client = httpx.AsyncClient(verify=tls, headers=headers, timeout=None, trust_env=False)
            async with asyncio.timeout(ANSWER_SECONDS):
                request = self._client.build_request(
                    "POST", checked, content=message.body, headers=message.headers(secret)
                )
                answer = await self._client.send(request, stream=True)
        except InputError as error:
            return Attempt(str(error))
        except TimeoutError:
            return Attempt(f"the receiver did not answer within {ANSWER_SECONDS:g} s.")
        except (httpx.HTTPError, OSError, ValueError) as error:
            return Attempt(f"cannot reach the receiver: {str(error)[:200].rstrip('.') or 'it closed the connection'}.")
        await _discard_body(answer)
        if answer.is_success:
            return Attempt(None, answer.status_code)
        advice = " Redirects are not followed, so give the final URL." * answer.is_redirect
        return Attempt(f"the receiver answered {answer.status_code}.{advice}", answer.status_code, _retry_after(answer))

    async def close(self) -> None:
        if self._client:
            await self._client.aclose()


async def _discard_body(answer: httpx.Response) -> None:
    """Read a short body, which lets the connection be used again. A long or a slow one is not waited for."""
    try:
        with suppress(httpx.HTTPError, OSError):
            async with asyncio.timeout(1):
                async for _ in answer.aiter_raw():
                    if answer.num_bytes_downloaded > _LONGEST_ANSWER:
                        break
    finally:
        await answer.aclose()


def _retry_after(answer: httpx.Response) -> float:
    text, seconds = answer.headers.get("retry-after", ""), 0.0
    with suppress(ValueError, OverflowError):
        seconds = float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
    return min(max(0, seconds), _LONGEST_RETRY_AFTER)


def _parsed(text: str) -> httpx.URL | None:
    with suppress(httpx.InvalidURL, ValueError):
        if (url := httpx.URL(text)).raw_host and 0 < (url.port or 1) < 2**16:
            return url
    return None


def _host_and_port(text: str) -> tuple[bytes, int | None]:
    # Under a scheme with no default port, :80 is kept. A bare IPv6 address has colons and no port.
    url = _parsed(f"any://[{text}]" if text.count(":") > 1 and "[" not in text else f"any://{text}")
    if not url or set(text) & set("/@?#* "):
        raise InputError(f"--allow-webhook {text!r} is not HOST or HOST:PORT. Write it as in erp.example.com:8443.")
    return url.raw_host, url.port


@cache
def _tls() -> ssl.SSLContext:
    """The system's certificates, which SSL_CERT_FILE replaces."""
    return ssl.create_default_context()
