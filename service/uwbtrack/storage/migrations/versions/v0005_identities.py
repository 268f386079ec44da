"""When each room was made, and which database a cluster belongs to.

From this revision on, a tag's checkpoint may be newer than its room's `checkpoint_seq`, and a block with a
negative shard may span any length of time. Rows of earlier revisions need no change for either.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("rooms", sa.Column("created_us", sa.BigInteger, nullable=False, server_default="0"))
    for name in ("home", "former_cluster"):
        op.add_column("partitions", sa.Column(name, sa.Text, nullable=False, server_default=""))
