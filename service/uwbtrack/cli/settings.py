"""Groups of options for the commands that keep running. Each also reads `UWBTRACK_<NAME>`."""

import argparse
import os
import re
from typing import Any

from uwbtrack.cli.options import Options
from uwbtrack.cli.values import bounded, duration

# Kubernetes sets NAME_PORT to such an address for each service, so for one called uwbtrack it is not our setting.
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://")


def add_address_settings(parser: Options) -> None:
    add_setting(parser, "--host", "the address to listen on", default="127.0.0.1")
    add_setting(parser, "--port", "the port, or 0 for any free one", default=8000, type=bounded(int, 0, 65535))


def add_access_settings(parser: Options) -> None:
    access = parser.add_argument_group("access", "Each of these may be given more than once.")
    add_setting(access, "--token", "a token that may do everything", action=Repeated, metavar="T")
    add_setting(access, "--ingest-token", "a token that may only post readings", action=Repeated, metavar="T")
    add_setting(access, "--read-token", "a token that may only read", action=Repeated, metavar="T")
    add_setting(access, "--no-auth", "allow access from the network with no token", action="store_true")
    add_setting(access, "--allow-origin", "let web pages from this origin use the API", action=Repeated, metavar="URL")
    add_setting(
        access,
        "--allow-host",
        "a host name by which browsers may reach a service that has no token",
        action=Repeated,
        metavar="NAME",
    )
    add_setting(access, "--allow-webhook", "a host that webhooks may call", action=Repeated, metavar="HOST[:PORT]")


def add_store_settings(parser: Options) -> None:
    add_setting(parser, "--db", "a SQLite or PostgreSQL URL", default="sqlite:///uwbtrack.db", metavar="URL")
    add_setting(
        parser,
        "--retention",
        "delete history that is older than this, such as 30d (default: keep everything)",
        type=duration,
        metavar="AGE",
    )


def add_source_settings(parser: Options) -> None:
    group = parser.add_argument_group("hardware", "A room that is named here is created. See docs/hardware.md.")
    add_setting(
        group, "--ubisense-udp", "receive Ubisense packets at this address", action=Repeated, metavar="HOST:PORT[/ROOM]"
    )
    add_setting(
        group,
        "--udp-allow",
        "accept Ubisense packets only from this address or network",
        action=Repeated,
        metavar="ADDRESS",
    )
    add_setting(
        group,
        "--mqtt",
        "a broker: mqtt[s]://[USER:PASSWORD@]HOST[:PORT][/ROOM], or ws[s]://...[/PATH][?room=ROOM]",
        metavar="URL",
    )
    add_setting(
        group,
        "--mqtt-topic",
        "subscribe to a topic; FORMAT is pozyx, dwm1001, leaps, json, ranges or a kit's name",
        action=Repeated,
        metavar="FORMAT:TOPIC[=ROOM]",
    )
    add_setting(group, "--mqtt-ca", "the CA certificate with which to check the broker's certificate", metavar="FILE")
    add_setting(
        group,
        "--mqtt-client-id",
        "the name of the MQTT session (default: made from the host's name and --db)",
        metavar="ID",
    )
    add_setting(group, "--mqtt-publish", "publish to PREFIX/ROOM/estimates, /events and /alerts", metavar="PREFIX")
    add_setting(
        group,
        "--sewio",
        "RTLS Studio's websocket: ws[s]://HOST[:PORT][/PATH][?room=ROOM]",
        action=Repeated,
        metavar="URL",
    )
    add_setting(group, "--sewio-key", "RTLS Studio's API key", metavar="KEY")
    add_setting(group, "--sewio-ca", "the CA certificate with which to check RTLS Studio's certificate", metavar="FILE")


def add_cluster_settings(parser: Options) -> None:
    group = parser.add_argument_group(
        "cluster",
        "For several machines. The partitions, the log's size and its replicas are fixed at the cluster's first start.",
    )
    add_setting(group, "--nats", "a NATS server with JetStream, or several with commas between", metavar="URL")
    add_setting(
        group,
        "--partitions",
        "the most workers that can share the rooms (default: 8)",
        type=bounded(int, 1, 1024),
        metavar="N",
    )
    add_setting(
        group, "--log-size", "megabytes of log for each partition", default=256, type=bounded(int, 1), metavar="MB"
    )
    add_setting(group, "--replicas", "copies of the log", default=1, type=bounded(int, 1, 5), metavar="N")


def add_setting(parser: Options, flag: str, help: str, **extra: Any) -> None:
    """Add an option whose default comes from `UWBTRACK_<NAME>`. An empty variable counts as not set."""
    value = os.environ.get("UWBTRACK_" + flag[2:].upper().replace("-", "_"), "").strip()
    if flag.endswith("-port") and _SERVICE_LINK.match(value):
        value = ""
    if "default" in extra:
        help = f"{help} (default: {extra['default']})"
    if value and extra.get("action") == "store_true":
        extra["default"] = value.lower() in ("1", "true", "yes", "on")
    elif value and extra.get("action") is Repeated:
        extra["default"] = tuple(filter(None, re.split(r"[,\s]+", value)))
    elif value:
        extra["default"] = value
    parser.add_argument(flag, help=help, **extra)


class Repeated(argparse.Action):
    """Collects an option that is given many times. Unlike `append`, it replaces the default."""

    def __call__(self, _: object, options: argparse.Namespace, value: object, __: object = None) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, [*earlier, value] if isinstance(earlier, list) else [value])
