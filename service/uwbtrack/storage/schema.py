"""The tables. `migrations` creates them, and docs/architecture.md describes them."""

import sqlalchemy as sa

metadata = sa.MetaData()


def _room_id(primary_key: bool = True) -> sa.Column[int]:
    return sa.Column("room_id", sa.Integer, sa.ForeignKey("rooms.id"), primary_key=primary_key, nullable=False)


def _counters(*names: str, server_default: str | None = None) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=False, server_default=server_default) for name in names]


def _texts(*names: str, primary_key: bool = False) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False, primary_key=primary_key) for name in names]


rooms = sa.Table(
    "rooms",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    # A deleted room loses its name at once, and its rows in small steps.
    sa.Column("name", sa.Text, unique=True),
    *_counters("revision", "model_version", "tag_count", "next_tag_id", "checkpoint_seq", "expired_seq"),
    sa.Column("drift_share", sa.Double, nullable=False),
    sa.Column("drift_readings", sa.Double, nullable=False),
    sa.Column("drifted", sa.Boolean, nullable=False),
    *_counters("last_event_id", "created_us", "anchors_version", server_default="0"),
    *_counters("range_checkpoint_seq", "range_expired_seq", server_default="0"),
    *_counters("last_alert_id", "last_drift_id", "details_version", "erased_tags", server_default="0"),
    sqlite_autoincrement=True,
)

models = sa.Table(
    "models",
    metadata,
    _room_id(),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("calibrated", sa.Boolean, nullable=False),
    sa.Column("body", sa.Text, nullable=False),
    sa.Column("installed_us", sa.BigInteger),
    *(sa.Column(name, sa.Text) for name in ("evidence", "report")),
)

tag_details = sa.Table(
    "tag_details",
    metadata,
    _room_id(),
    sa.Column("tag", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text) for name in ("name", "group_name")),
)

reference_tags = sa.Table(
    "reference_tags",
    metadata,
    _room_id(),
    sa.Column("tag", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Double, nullable=False) for name in ("x", "y")),
    # Its recent error, as JSON with the fields of `spatial.reference_kernel.REFERENCE_STATE`.
    sa.Column("state", sa.Text),
)


def _calibrations(name: str) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        _room_id(),
        *_texts("walk", "state", "job"),
        *_counters("heartbeat_us"),
        *(sa.Column(name, sa.Text) for name in ("problem", "evidence", "model", "report")),
    )


calibrations, range_calibrations = _calibrations("calibrations"), _calibrations("range_calibrations")

tokens = sa.Table(
    "tokens",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("scopes", sa.Text, nullable=False),
    sa.Column("digest", sa.LargeBinary, nullable=False),
)

tags = sa.Table(
    "tags",
    metadata,
    _room_id(),
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    *_counters("last_seq"),
    *(sa.Column(name, sa.Double) for name in ("t", "x", "y", "z", "vx", "vy", "r95")),
    sa.Column("state", sa.LargeBinary, nullable=False),
    sa.UniqueConstraint("room_id", "name"),
)

range_states = sa.Table(
    "range_states",
    metadata,
    _room_id(),
    sa.Column("tag_id", sa.Integer, primary_key=True),
    *_counters("last_seq"),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

anchor_sets = sa.Table(
    "anchor_sets",
    metadata,
    _room_id(),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("body", sa.Text, nullable=False),
)

anchors = sa.Table(
    "anchors",
    metadata,
    _room_id(),
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    *(sa.Column(name, sa.Double) for name in ("heard", "judged", "excess", "blocked", "wild")),
    sa.UniqueConstraint("room_id", "name"),
)


def _journal(name: str, *more: sa.Column[bool]) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        _room_id(),
        sa.Column("seq_max", sa.BigInteger, primary_key=True),
        *_counters("seq_min", "t_min", "t_max", "arrival_max"),
        sa.Column("data", sa.LargeBinary, nullable=False),
        *more,
    )


def _blocks(name: str) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        _room_id(primary_key=False),
        *_counters("shard", "readings", "seq_min", "seq_max", "t_min", "t_max", "arrival_min", "arrival_max"),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.Index(f"{name}_by_time", "room_id", "shard", "t_min", "t_max"),
        sa.Index(f"{name}_by_seq", "room_id", "seq_max", "seq_min"),
    )


journal, blocks = _journal("journal", sa.Column("from_ranges", sa.Boolean)), _blocks("blocks")
range_journal, range_blocks = _journal("range_journal"), _blocks("range_blocks")


def _named_settings(name: str) -> sa.Table:
    return sa.Table(name, metadata, _room_id(), *_texts("name", primary_key=True), *_texts("body"))


zones, rules = _named_settings("zones"), _named_settings("rules")

presence = sa.Table(
    "presence",
    metadata,
    _room_id(),
    sa.Column("tag", sa.Text, primary_key=True),
    sa.Column("zone", sa.Text, primary_key=True),
    # False while the tag has yet to dwell long enough.
    sa.Column("inside", sa.Boolean, nullable=False),
    *_counters("since_us"),
)

events = sa.Table(
    "events",
    metadata,
    _room_id(),
    sa.Column("id", sa.BigInteger, primary_key=True),
    *_counters("seq"),
    sa.Column("t", sa.Double, nullable=False),
    *_texts("type", "zone", "tag", "reason"),
    sa.Index("events_by_time", "room_id", "t"),
)

alerts = sa.Table(
    "alerts",
    metadata,
    _room_id(),
    sa.Column("id", sa.BigInteger, primary_key=True),
    *_texts("tag", "other", "rule", "state", "kind", "reason"),
    *_counters("seq", "t_us"),
    sa.Column("value", sa.Double),
    sa.Column("occupants", sa.Text),
    sa.Index("alerts_by_time", "room_id", "t_us"),
)

open_alerts = sa.Table(
    "open_alerts",
    metadata,
    _room_id(),
    *_texts("tag", "other", "rule", primary_key=True),
    *_texts("kind", "reason"),
    *_counters("id", "seq", "t_us", "timeout_us"),
    sa.Column("value", sa.Double),
    sa.Column("occupants", sa.Text),
)

drifts = sa.Table(
    "drifts",
    metadata,
    _room_id(),
    sa.Column("id", sa.BigInteger, primary_key=True),
    *_counters("seq"),
    sa.Column("t", sa.Double, nullable=False),
    *_texts("cause"),
)

# `consumer` names its cursors. `body` and `status` are JSON.
webhooks = sa.Table(
    "webhooks", metadata, *_texts("name", primary_key=True), *_texts("consumer", "body", "secret", "status")
)

cursors = sa.Table(
    "cursors",
    metadata,
    _room_id(),
    *_texts("consumer", primary_key=True),
    *_counters("event_id", "alert_id", "drift_id"),
)

# The last five say when the tag was erased, and how far each of the room's streams had come then.
erasures = sa.Table(
    "erasures",
    metadata,
    _room_id(),
    sa.Column("number", sa.BigInteger, primary_key=True),
    *_texts("tag"),
    *_counters("tag_id", "stage", "erased_us", "seq", "range_seq", "event_id", "alert_id"),
    sa.Index("erasures_by_tag", "room_id", "tag"),
)

floor_plans = sa.Table(
    "floor_plans",
    metadata,
    _room_id(),
    *_texts("version", "points"),
    sa.Column("image", sa.LargeBinary, nullable=False),
    sa.Column("y_down", sa.Boolean),
)

partitions = sa.Table(
    "partitions",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    *_texts("cluster", "log_id"),
    *_counters("position"),
    # Which database the cluster was made in, and the cluster of the database that this one was copied from.
    *(sa.Column(name, sa.Text, nullable=False, server_default="") for name in ("home", "former_cluster")),
)
