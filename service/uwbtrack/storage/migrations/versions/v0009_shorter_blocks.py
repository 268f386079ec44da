"""New blocks leave out the bytes that are zero throughout a column. Older blocks stay as they are, and are still read.

No table changes. The revision makes an older version, which cannot read the new blocks, refuse the store.
"""

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    pass
