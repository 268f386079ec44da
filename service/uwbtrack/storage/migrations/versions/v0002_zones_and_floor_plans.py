"""Zones, who is in them, their events, and floor plans."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    def create(name: str, keys: dict[str, type], others: dict[str, type]) -> None:
        op.create_table(
            name,
            sa.Column("room_id", sa.Integer, sa.ForeignKey("rooms.id"), primary_key=True),
            *(sa.Column(column, kind, primary_key=True) for column, kind in keys.items()),
            *(sa.Column(column, kind, nullable=False) for column, kind in others.items()),
        )

    op.add_column("rooms", sa.Column("last_event_id", sa.BigInteger, nullable=False, server_default="0"))
    create("zones", {"name": sa.Text}, {"body": sa.Text})
    create("presence", {"tag": sa.Text, "zone": sa.Text}, {"inside": sa.Boolean, "since_us": sa.BigInteger})
    texts = dict.fromkeys(("type", "zone", "tag", "reason"), sa.Text)
    create("events", {"id": sa.BigInteger}, {"seq": sa.BigInteger, "t": sa.Double, **texts})
    create("floor_plans", {}, {"version": sa.Text, "points": sa.Text, "image": sa.LargeBinary})
    op.create_index("events_by_time", "events", ["room_id", "t"])
