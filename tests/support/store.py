import numpy as np
import sqlalchemy as sa

from uwbtrack.pipeline.batches import Batch
from uwbtrack.pipeline.policy import Policy
from uwbtrack.pipeline.turns import Job
from uwbtrack.pipeline.upkeep import Upkeep
from uwbtrack.pipeline.writer import StoreWriter
from uwbtrack.simulation.room import SimulatedRoom
from uwbtrack.simulation.walks import Walkers
from uwbtrack.storage import codec, rooms, schema
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.storage.database import Database
from uwbtrack.storage.extents import Extent
from uwbtrack.storage.walks import walk
from uwbtrack.tracking.records import RECORD, SECOND, Estimates


class Store:
    """A writer and its upkeep, on a clock that the test moves."""

    def __init__(self, url, is_new=True):
        self.database = Database(url)
        self.database.open()
        self.channel = WriteChannel(self.database)
        self.now = 1_000_000 * SECOND
        if is_new:
            self.write(rooms.create_room, "r")
        self.crash()

    def crash(self, **policy):
        self.writer = StoreWriter(self.channel, Policy(**policy))
        self.upkeep = Upkeep(self.writer)

    def write(self, change, *arguments):
        with self.channel.transaction() as connection:
            return change(connection, *arguments)

    def read(self, query, *arguments):
        with self.database.read() as connection:
            return query(connection, rooms.find_room(connection, "r"), *arguments)

    def add(self, readings, **options):
        self.now += 1000
        self.job = Job(Batch("r", readings, self.now))
        self.writer.add(self.job)
        outcomes = []
        while self.writer.has_batches:
            outcomes += self.writer.commit(**options).outcomes
        return outcomes[-1]

    def wait(self, seconds):
        self.now += seconds * SECOND
        for _ in range(2):
            self.tidy()
            while self.upkeep.step(self.now):
                pass

    def tidy(self):
        self.writer.tidy(self.now)
        while self.writer.needs_tidying:
            self.writer.tidy(self.now)

    def close(self):
        self.channel.close()
        self.database.close()

    def everything(self, extent=Extent()):  # noqa: B008
        room_id = self.read(lambda _, room: room.id)
        return [estimate for part in walk(self.database, room_id, extent) for estimate in part.as_estimates()]

    def scan(self):
        """Read every row of the store, with no index and no window."""

        def read(connection, room):
            parts = [np.frombuffer(data, RECORD) for data in connection.scalars(sa.select(schema.journal.c.data))]
            parts += map(codec.unpack, connection.scalars(sa.select(schema.blocks.c.data)))
            records = np.sort(np.concatenate(parts), order="seq")
            names = dict(connection.execute(sa.select(schema.tags.c.id, schema.tags.c.name)).all())
            records = records[(records["seq"] > room.expired_seq) & np.isin(records["tag_id"], list(names))]
            return list(Estimates(np.array([names[tag_id] for tag_id in records["tag_id"]], dtype=object), records))

        return self.read(read)

    def rows(self, table):
        return self.read(lambda connection, _: connection.scalar(sa.select(sa.func.count()).select_from(table)))


def crowd(tags=70, slots=60, seed=0):
    return Walkers(SimulatedRoom(spike_share=0.05), tags, np.random.default_rng(seed)).record(0, slots).readings
