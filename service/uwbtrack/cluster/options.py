"""How to reach the log. This is apart from `log` so that it can be checked without nats-py."""

from dataclasses import dataclass, field
from importlib.util import find_spec

from uwbtrack.errors import InputError
from uwbtrack.storage.engines import parse_url
from uwbtrack.wording import missing_extra


@dataclass(frozen=True)
class LogOptions:
    """The size, for each partition, and the replicas apply when the streams are first made."""

    url: str = field(repr=False)
    partitions: int | None
    megabytes: int
    replicas: int

    def check(self, db: str) -> None:
        if not find_spec("nats"):
            raise InputError(missing_extra("a cluster", "nats-py", "cluster"))
        if parse_url(db).get_backend_name() != "postgresql":
            raise InputError("a cluster needs PostgreSQL. Pass --db postgresql://USER@HOST/DATABASE.")
        if not all(server.startswith(("nats://", "tls://")) for server in self.url.split(",")):
            raise InputError("--nats is not a NATS URL. Write nats://HOST:4222, with commas between several.")
