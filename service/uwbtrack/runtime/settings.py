"""What a service is told when it starts."""

from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, SecretStr

from uwbtrack.tracking.model import RoomModel

Token = Annotated[SecretStr, Field(min_length=1)]


class Settings(BaseModel):
    """The fields are `serve`'s options, which `uwbtrack serve --help` describes."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    db: str = Field(default="sqlite:///uwbtrack.db", repr=False)
    model: RoomModel | None = None
    retention: float | None = Field(default=None, ge=1, le=1e10)
    token: list[Token] = []
    ingest_token: list[Token] = []
    read_token: list[Token] = []
    no_auth: bool = False
    allow_origin: list[str] = []
    allow_host: list[str] = []
    allow_webhook: list[str] = []
    max_tags: int = Field(default=100_000, ge=1)
    max_subscribers: int = Field(default=1000, ge=0)
    ubisense_udp: list[str] = []
    udp_allow: list[IPv4Network | IPv6Network] = []
    mqtt: SecretStr | None = None
    mqtt_topic: list[str] = []
    mqtt_ca: str | None = None
    mqtt_client_id: str | None = None
    mqtt_publish: str | None = Field(default=None, pattern=r"^[^+#]+$")
    sewio: list[str] = Field(default=[], repr=False)
    sewio_key: Token | None = None
    sewio_ca: str | None = None
    nats: SecretStr | None = None
    partitions: int | None = None
    log_size: int = 256
    replicas: int = 1

    @property
    def on_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"
