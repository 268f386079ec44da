import csv
import gc
import io
import os
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest
import sqlalchemy as sa
from hypothesis import settings

from tests.support import missing
from tests.support.receiver import Receiver
from tests.support.services import ProcessService, ThreadService
from tests.support.store import Store
from uwbtrack.cli.main import main
from uwbtrack.runtime import calibration_jobs
from uwbtrack.simulation.files import write_site
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.storage.database import Database

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

POSTGRES = os.environ.get("TEST_POSTGRES_URL", "postgresql+psycopg://postgres@127.0.0.1:5432/postgres")


def pytest_collection_finish():
    # The libraries' million objects would otherwise be searched for garbage again and again.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("UWBTRACK_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _calibrations_at_usual_priority(monkeypatch):
    """Tests keep every core busy, and a process at the lowest priority would wait for all of them."""
    monkeypatch.setattr(calibration_jobs, "NICENESS", 0)


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


@pytest.fixture
def new_postgres_url():
    """Makes new databases on the PostgreSQL server that `TEST_POSTGRES_URL` names."""
    engine, names = sa.create_engine(POSTGRES, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool), []
    try:
        connection = engine.connect()
    except sa.exc.OperationalError:
        missing("a PostgreSQL server (set TEST_POSTGRES_URL)")

    def create(settings=""):
        names.append(f"uwbtrack_test_{uuid.uuid4().hex}")
        connection.exec_driver_sql(f"CREATE DATABASE {names[-1]} {settings}")
        return engine.url.set(database=names[-1]).render_as_string(hide_password=False)

    with connection:
        yield create
        for name in names:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def postgres_url(new_postgres_url):
    return new_postgres_url()


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """The bytes of a migrated SQLite file. Migrating is half of what most tests of a service cost."""
    (database := Database(str(tmp_path_factory.mktemp("empty") / "store.db"))).open()
    database.close()
    return database.file.read_bytes()


@pytest.fixture
def start_service(sqlite_url, empty_store):
    services = []

    def start(**settings):
        if "db" not in settings and not (file := Path(sqlite_url.removeprefix("sqlite:///"))).exists():
            file.write_bytes(empty_store)
        services.append(ThreadService(**{"db": sqlite_url, **settings}))
        return services[-1]

    yield start
    for service in services:
        service.stop()


@pytest.fixture
def service(start_service):
    return start_service()


@pytest.fixture
def processes():
    """Whatever is put in this list is killed after the test."""
    started = []
    yield started
    for process in reversed(started):
        process.kill()


@pytest.fixture
def start_process(tmp_path, processes):
    def start(*arguments, **options):
        processes.append(ProcessService(tmp_path / f"service{len(processes)}.log", *arguments, **options))
        processes[-1].start()
        return processes[-1]

    return start


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def uwbtrack(capsys):
    """Run the command in this process. An uncaught exception fails the test, as a traceback should."""

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    write_site(folder, SimulatedRoom())
    return folder


@pytest.fixture
def store(database_url):
    store = Store(database_url)
    yield store
    store.close()


@pytest.fixture
def sqlite_store(sqlite_url):
    store = Store(sqlite_url)
    yield store
    store.close()


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started
