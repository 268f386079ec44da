"""Runs calibrations. Each is the `calibrate` command in a process of its own, at the lowest priority."""

import logging
import os
import re
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from uwbtrack.errors import ConflictError, InputError, UnavailableError, UwbtrackError
from uwbtrack.ranging.walk import RangeWalk
from uwbtrack.runtime.calibration_inputs import Inputs, check_ready, write_inputs
from uwbtrack.spatial.guided_walk import GuidedWalk
from uwbtrack.storage import calibrations, rooms
from uwbtrack.storage.calibrations import Calibrations
from uwbtrack.storage.channel import WriteChannel
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.model import load_model

log = logging.getLogger(__name__)

NICENESS = 19
COMMAND = (sys.executable, "-m", "uwbtrack", "calibrate")

_HEARTBEAT_SECONDS, _LONGEST_SECONDS = 0.5, 900


class _Job(NamedTuple):
    kind: Calibrations[Any]
    room: rooms.Room
    name: str
    walk: GuidedWalk | RangeWalk


class CalibrationJobs:
    """One runs at a time. A job changes nothing but its own row, so the room is as it was however the job ends."""

    def __init__(self, channel: WriteChannel) -> None:
        self._channel = channel
        self._thread: threading.Thread | None = None
        self._starting = threading.Lock()
        self._closing = threading.Event()

    def start(self, kind: Calibrations[Any], room_name: str) -> None:
        with self._starting:
            if self._thread:
                self._thread.join(3 * _HEARTBEAT_SECONDS)  # One that was just cancelled is about to end.
            with self._channel.transaction() as connection:
                room = rooms.find_room(connection, room_name, lock=True)
                walk = kind.read(connection, room.id).walk
                kind.check_not_running(connection, room.id)
                if self._thread and self._thread.is_alive():
                    raise ConflictError("another calibration is running. Try again in a minute.")
                check_ready(connection, room, walk)
                job = _Job(kind, room, secrets.token_hex(8), walk)
                kind.begin_job(connection, room.id, job.name)
            self._thread = threading.Thread(target=self._run, args=[job], name="calibration", daemon=True)
            self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(2)

    def _run(self, job: _Job) -> None:
        room, alive = job.room, partial(self._keep_alive, job)
        state: calibrations.State = "failed"
        try:
            with tempfile.TemporaryDirectory(prefix="uwbtrack-calibration-") as folder:
                inputs = write_inputs(self._channel.database, room, job.walk, Path(folder), alive)
                state, result = "done", self._calibrate(Path(folder), job, inputs)
        except (UwbtrackError, OSError) as error:
            result = {"problem": str(error)}
        except Exception:
            log.exception("the calibration of room %r failed", room.name)
            result = {"problem": "The calibration failed, and the service's log says why."}
        with suppress(UnavailableError), self._channel.transaction() as connection:
            if job.kind.update_job(connection, room.id, job.name, state, **result):
                log.info("the calibration of room %r is over: %s", room.name, result.get("problem", "it has a result"))

    def _calibrate(self, folder: Path, job: _Job, inputs: Inputs) -> dict[str, str]:
        # The report takes its title from the name of the model's file.
        out, report = folder / (re.sub(r"[^\w -]", "_", job.room.name)[:50] + ".json"), folder / "report.html"
        environment = {name: value for name, value in os.environ.items() if not name.startswith("UWBTRACK_")}
        with (folder / "log").open("w+", encoding="utf-8", errors="replace") as said:
            command = [*COMMAND, *inputs.arguments, "--out", str(out), "--report", str(report)]
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=said, env=environment
            )
            status = self._wait(process, job)
            said.seek(0)
            if status:
                raise InputError(_why(status, said.read().replace(f"{folder}{os.sep}", "")))
        model = load_model(out)
        evidence = Evidence.of(model)
        assert evidence is not None
        evidence.fitted_on = inputs.fitted_on
        page = report.read_text(encoding="utf-8").replace(f"{folder}{os.sep}", "")
        return {"evidence": evidence.model_dump_json(), "model": evidence.added_to(model).to_json(), "report": page}

    def _wait(self, process: "subprocess.Popen[bytes]", job: _Job) -> int:
        deadline = time.monotonic() + _LONGEST_SECONDS
        try:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
            while (status := process.poll()) is None:
                if time.monotonic() > deadline:
                    raise InputError(f"The calibration took over {_LONGEST_SECONDS // 60} minutes. Try a shorter walk.")
                self._closing.wait(_HEARTBEAT_SECONDS)
                self._keep_alive(job)
            return status
        finally:
            process.kill()
            process.wait()

    def _keep_alive(self, job: _Job) -> None:
        if self._closing.is_set():
            raise InputError(calibrations.STOPPED)
        wanted = True
        with suppress(UnavailableError), self._channel.transaction() as connection:
            wanted = job.kind.update_job(connection, job.room.id, job.name)
        if not wanted:
            raise InputError("It was cancelled.")


def _why(status: int, said: str) -> str:
    if status < 0:
        return f"The calibration was ended by signal {-status}, perhaps for lack of memory. Calibrate again."
    if not (match := re.search(r"^uwbtrack: (?:[\w-]+\.csv: )?(.*)", said, re.MULTILINE)):
        log.error("the calibration failed: %s", said[-2000:])
        return "The calibration failed, and the service's log says why."
    text = match[1].replace("--runs", "the walk")
    return text[0].upper() + text[1:].replace("Pass --fit-frame", "Choose to fit the frame (`fit_frame`)")
