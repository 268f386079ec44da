"""`uwbtrack worker`."""

import argparse
import signal

from uwbtrack.cli.options import Commands, add_command, add_setting, bounded
from uwbtrack.cli.settings import add_cluster_settings, add_store_settings
from uwbtrack.errors import InputError


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "worker",
        run,
        "track a cluster's readings",
        "Workers share the log's partitions among themselves. Every option can also be set as UWBTRACK_<NAME>.",
        "uwbtrack worker --nats nats://127.0.0.1:4222 --db postgresql://uwbtrack@127.0.0.1/uwbtrack",
    )
    add_store_settings(parser)
    add_cluster_settings(parser)
    add_setting(parser, "--metrics-port", "serve Prometheus metrics here", type=bounded(int, 1, 65535), metavar="PORT")
    add_setting(parser, "--metrics-host", "their address; they need no token", default="127.0.0.1", metavar="HOST")


def run(options: argparse.Namespace) -> None:
    import asyncio

    from prometheus_client import start_http_server

    from uwbtrack.cli.serve import tune_interpreter
    from uwbtrack.cluster.options import LogOptions
    from uwbtrack.pipeline.writer import Policy
    from uwbtrack.storage.database import Database

    if not options.nats:
        raise InputError("a worker needs the log. Pass --nats URL.")
    log_options = LogOptions(options.nats, options.partitions, options.log_size, options.replicas)
    log_options.check(options.db)
    from uwbtrack.cluster.worker import Worker

    database = Database(options.db)
    database.open()
    worker = Worker(database, log_options, Policy.keeping(options.retention))
    if options.metrics_port:
        start_http_server(options.metrics_port, options.metrics_host, worker.metrics.registry)

    async def work() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await worker.run(stop)

    tune_interpreter()
    asyncio.run(work())
    database.close()
