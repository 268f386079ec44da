"""What is known of each model, tags' details and reference points, and a room's guided calibration."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _room_id() -> sa.Column[int]:
    return sa.Column("room_id", sa.Integer, sa.ForeignKey("rooms.id"), primary_key=True, nullable=False)


def upgrade() -> None:
    op.add_column("models", sa.Column("installed_us", sa.BigInteger))
    for name in ("evidence", "report"):
        op.add_column("models", sa.Column(name, sa.Text))
    op.create_table(
        "tag_details",
        _room_id(),
        sa.Column("tag", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Text) for name in ("name", "group_name")),
    )
    op.create_table(
        "reference_tags",
        _room_id(),
        sa.Column("tag", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("x", "y")),
        sa.Column("state", sa.Text),
    )
    op.create_table(
        "calibrations",
        _room_id(),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("walk", "state", "job")),
        sa.Column("heartbeat_us", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("problem", "evidence", "model", "report")),
    )
