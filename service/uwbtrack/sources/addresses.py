"""What the URLs of sources have in common."""

import ssl
from urllib.parse import SplitResult, unquote

from uwbtrack.errors import InputError


def split_room(url: SplitResult) -> tuple[SplitResult, str | None]:
    """Take `room=NAME` out of a URL's query. The rest of the query is the server's, and stays as it is spelled."""
    pairs = url.query.split("&")
    rooms = [unquote(pair.removeprefix("room=")) for pair in pairs if pair.startswith("room=")]
    rest = "&".join(pair for pair in pairs if not pair.startswith("room="))
    return url._replace(query=rest), rooms[-1] if rooms else None


def tls_context(ca_file: str | None, option: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"cannot use {option} {ca_file}: {error.strerror}.") from None
