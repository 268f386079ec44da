import errno
import os
import stat

import pytest

from tests.support.store import Store, crowd
from uwbtrack.storage import backup

STEP = 1 << 16


@pytest.fixture
def filled(sqlite_store, monkeypatch):
    monkeypatch.setattr(backup, "_BYTES_AT_ONCE", STEP)
    sqlite_store.add(crowd())
    return sqlite_store


def test_commits_between_the_steps_neither_restart_the_copy_nor_get_into_it(filled, sqlite_url, tmp_path, monkeypatch):
    before, later = filled.scan(), iter(crowd(slots=100)[70 * slot : 70 * (slot + 1)] for slot in range(60, 100))

    def commit_and_pack(_):
        filled.add(next(later))
        filled.wait(60)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", commit_and_pack)
        backup.back_up(sqlite_url, tmp_path / "copy.db")
    assert len(filled.scan()) > len(before) + 70 * 5
    copy = Store(f"sqlite:///{tmp_path}/copy.db", is_new=False)
    assert copy.scan() == before
    assert copy.read(lambda connection, _: connection.exec_driver_sql("PRAGMA integrity_check").scalar()) == "ok"
    copy.close()


def test_a_large_copy_is_synced_as_it_grows_and_its_name_last(sqlite_store, sqlite_url, tmp_path, monkeypatch):
    sqlite_store.write(lambda connection: connection.exec_driver_sql("CREATE TABLE t AS SELECT zeroblob(30000000)"))
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    backup.back_up(sqlite_url, tmp_path / "copy.db")
    sizes = [0, *(file.st_size for file in synced[:-1])]
    assert sizes[-1] == (tmp_path / "copy.db").stat().st_size > 30e6
    assert max(map(int.__sub__, sizes[1:], sizes)) < 10e6
    assert stat.S_ISDIR(synced[-1].st_mode)


def test_a_copy_that_cannot_be_synced_leaves_no_file(filled, uwbtrack, sqlite_url, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    result = uwbtrack("backup", tmp_path / "copy.db", "--db", sqlite_url)
    assert result.status != 0
    assert "cannot copy" in result.err
    assert "No space left on device." in result.err
    assert not list(tmp_path.glob("copy*"))
