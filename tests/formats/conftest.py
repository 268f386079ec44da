import pytest

from uwbtrack import read_log
from uwbtrack.formats.options import ReadOptions


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(tmp_path / "log", ReadOptions(**options))

    return read
