"""uvicorn's fast HTTP/1.1 protocol, mended for clients that offer to upgrade to HTTP/2."""

import json

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_INVALID = json.dumps({"detail": "the request is not valid HTTP/1.1. Use http://, or put a TLS proxy in front."})


class HttpProtocol(HttpToolsProtocol):
    """httptools stops at the head of any request with an `Upgrade` header, and its body would be lost.

    So a request for an upgrade to anything but a websocket is parsed a second time, without that header.
    """

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                if self._should_upgrade():
                    self.handle_websocket_upgrade()
                    break
                if self.parser.get_method() == b"CONNECT":
                    self._refuse()
                    break
                data = self._head_without_upgrade() + data[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
            except httptools.HttpParserError:
                self._refuse()
                break

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade() or self._should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _head_without_upgrade(self) -> bytes:
        start = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        headers = (name + b": " + value for name, value in self.headers if name != b"upgrade")
        return b"\r\n".join([start, *headers, b"", b""])

    def _refuse(self) -> None:
        head = "HTTP/1.1 400 Bad Request\r\ncontent-type: application/json\r\nconnection: close"
        self.transport.write(f"{head}\r\ncontent-length: {len(_INVALID)}\r\n\r\n{_INVALID}".encode())
        self.transport.close()
