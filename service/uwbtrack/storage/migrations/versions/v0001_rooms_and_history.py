"""Rooms, models, tokens, tags, the journal and packed blocks."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    def room_id(primary_key: bool = True) -> sa.Column[int]:
        return sa.Column("room_id", sa.Integer, sa.ForeignKey("rooms.id"), primary_key=primary_key, nullable=False)

    def counters(names: str) -> list[sa.Column[int]]:
        return [sa.Column(name, sa.BigInteger, nullable=False) for name in names.split()]

    op.create_table(
        "rooms",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, unique=True),
        *counters("revision model_version tag_count next_tag_id checkpoint_seq expired_seq"),
        sa.Column("drift_share", sa.Double, nullable=False),
        sa.Column("drift_readings", sa.Double, nullable=False),
        sa.Column("drifted", sa.Boolean, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "models",
        room_id(),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("calibrated", sa.Boolean, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "tokens",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("scopes", sa.Text, nullable=False),
        sa.Column("digest", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "tags",
        room_id(),
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        *counters("last_seq"),
        *(sa.Column(name, sa.Double) for name in ("t", "x", "y", "z", "vx", "vy", "r95")),
        sa.Column("state", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("room_id", "name"),
    )
    op.create_table(
        "journal",
        room_id(),
        sa.Column("seq_max", sa.BigInteger, primary_key=True),
        *counters("seq_min t_min t_max arrival_max"),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "blocks",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        room_id(primary_key=False),
        *counters("shard readings seq_min seq_max t_min t_max arrival_min arrival_max"),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("blocks_by_time", "blocks", ["room_id", "shard", "t_min", "t_max"])
    op.create_index("blocks_by_seq", "blocks", ["room_id", "seq_max", "seq_min"])
    if op.get_bind().dialect.name == "postgresql":
        # PostgreSQL would spend longer compressing these than writing them.
        op.execute("ALTER TABLE journal ALTER COLUMN data SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE blocks ALTER COLUMN data SET STORAGE EXTERNAL")
