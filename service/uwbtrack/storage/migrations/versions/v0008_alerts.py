"""Rules and alerts, webhooks and their cursors, erasure, and floor plans whose y runs down."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def _room_id() -> sa.Column[int]:
    return sa.Column("room_id", sa.Integer, sa.ForeignKey("rooms.id"), primary_key=True, nullable=False)


def _counters(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=False) for name in names]


def _texts(*names: str, primary_key: bool = False) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False, primary_key=primary_key) for name in names]


def upgrade() -> None:
    for name in ("last_alert_id", "last_drift_id", "details_version", "erased_tags"):
        op.add_column("rooms", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("floor_plans", sa.Column("y_down", sa.Boolean))
    op.create_table("rules", _room_id(), *_texts("name", primary_key=True), *_texts("body"))
    op.create_table(
        "alerts",
        _room_id(),
        sa.Column("id", sa.BigInteger, primary_key=True),
        *_texts("tag", "other", "rule", "state", "kind", "reason"),
        *_counters("seq", "t_us"),
        sa.Column("value", sa.Double),
        sa.Column("occupants", sa.Text),
    )
    op.create_index("alerts_by_time", "alerts", ["room_id", "t_us"])
    op.create_table(
        "open_alerts",
        _room_id(),
        *_texts("tag", "other", "rule", primary_key=True),
        *_texts("kind", "reason"),
        *_counters("id", "seq", "t_us", "timeout_us"),
        sa.Column("value", sa.Double),
        sa.Column("occupants", sa.Text),
    )
    op.create_table(
        "drifts",
        _room_id(),
        sa.Column("id", sa.BigInteger, primary_key=True),
        *_counters("seq"),
        sa.Column("t", sa.Double, nullable=False),
        *_texts("cause"),
    )
    op.create_table("webhooks", *_texts("name", primary_key=True), *_texts("consumer", "body", "secret", "status"))
    op.create_table(
        "cursors", _room_id(), *_texts("consumer", primary_key=True), *_counters("event_id", "alert_id", "drift_id")
    )
    op.create_table(
        "erasures",
        _room_id(),
        sa.Column("number", sa.BigInteger, primary_key=True),
        *_texts("tag"),
        *_counters("tag_id", "stage", "erased_us", "seq", "range_seq", "event_id", "alert_id"),
    )
    op.create_index("erasures_by_tag", "erasures", ["room_id", "tag"])
