"""Two services to measure against: the stack that one would write first, and one that does nothing but decode."""

import argparse
from collections import defaultdict

import msgspec
import sqlalchemy as sa
import uvicorn
from fastapi import FastAPI, Request, Response
from pydantic import BaseModel

from benchmarks.tracker import new_kalman
from uwbtrack.formats.items import Reading
from uwbtrack.storage.engines import parse_url

ROUTE = "/v1/rooms/{room}/readings"


class PlainReading(BaseModel):
    tag: str
    t: float
    x: float
    y: float


def add_plain_stack(app: FastAPI, url: str) -> None:
    """pydantic models, a FilterPy filter for each tag, and one SQL row for each reading. It is as durable as ours."""
    engine, filters = sa.create_engine(parse_url(url)), defaultdict(new_kalman)
    numbers = (sa.Column(name, sa.Double) for name in ("t", "x", "y", "vx", "vy", "raw_x", "raw_y"))
    table = sa.Table("estimates", sa.MetaData(), sa.Column("tag", sa.Text), *numbers, sa.Index("by_tag", "tag", "t"))
    connection = engine.connect()
    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    connection.exec_driver_sql("PRAGMA synchronous = FULL")
    table.create(connection)

    @app.post(ROUTE)
    async def post(readings: list[PlainReading] | PlainReading) -> dict[str, int]:
        rows = []
        for reading in readings if isinstance(readings, list) else [readings]:
            kalman = filters[reading.tag]
            kalman.predict()
            kalman.update([reading.x, reading.y])
            state = dict(zip(("x", "vx", "y", "vy"), kalman.x.ravel().tolist(), strict=True))
            rows.append({"tag": reading.tag, "t": reading.t, "raw_x": reading.x, "raw_y": reading.y, **state})
        connection.execute(table.insert(), rows)
        connection.commit()
        return {"accepted": len(rows)}


def add_decoder(app: FastAPI) -> None:
    decoder = msgspec.json.Decoder(list[Reading] | Reading)

    @app.post(ROUTE)
    async def post(request: Request) -> Response:
        readings = decoder.decode(await request.body())
        count = len(readings) if isinstance(readings, list) else 1
        return Response(b'{"accepted":%d}' % count, media_type="application/json")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["plain", "decode"])
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("--db", required=True)
    options = parser.parse_args()
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False})
    if options.kind == "plain":
        add_plain_stack(app, options.db)
    else:
        add_decoder(app)
    app.add_route("/readyz", lambda _: Response())
    uvicorn.run(app, port=options.port, log_level="warning", access_log=False, proxy_headers=False, server_header=False)


if __name__ == "__main__":
    main()
