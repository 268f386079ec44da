"""Runs guided calibrations. Each is the `calibrate` command in a process of its own, at the lowest priority."""

import csv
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
from pathlib import Path

from uwbtrack.errors import ConflictError, InputError, UnavailableError, UwbtrackError
from uwbtrack.spatial.guided_walk import GuidedWalk
from uwbtrack.storage import calibrations, history, rooms
from uwbtrack.storage.database import WriteChannel
from uwbtrack.tracking.evidence import Evidence
from uwbtrack.tracking.model import load_model
from uwbtrack.tracking.records import SECOND

log = logging.getLogger(__name__)

FEWEST_ARRIVALS = 5
COMMAND = (sys.executable, "-m", "uwbtrack", "calibrate")

_MARGIN_SECONDS = 8
_MOST_READINGS = 500_000
_HEARTBEAT_SECONDS, _LONGEST_SECONDS = 0.5, 900
_READINGS, _MARKS = "stored-readings.csv", "pressed-marks.csv"


class CalibrationJobs:
    """One runs at a time. A job changes nothing but its own row, so the room is as it was however the job ends."""

    def __init__(self, channel: WriteChannel) -> None:
        self._channel = channel
        self._thread: threading.Thread | None = None
        self._starting = threading.Lock()
        self._closing = threading.Event()

    def start(self, room_name: str) -> None:
        with self._starting:
            if self._thread:
                self._thread.join(3 * _HEARTBEAT_SECONDS)  # One that was just cancelled is about to end.
            with self._channel.transaction() as connection:
                room = rooms.find_room(connection, room_name, lock=True)
                walk = calibrations.read(connection, room.id).walk
                calibrations.check_not_running(connection, room.id)
                if self._thread and self._thread.is_alive():
                    raise ConflictError("another room is being calibrated. Try again in a minute.")
                if len(walk.arrivals) < FEWEST_ARRIVALS:
                    raise ConflictError(f"the walk has reached fewer than {FEWEST_ARRIVALS} marks. Walk on first.")
                calibrations.begin_job(connection, room.id, job := secrets.token_hex(8))
            self._thread = threading.Thread(target=self._run, args=(room, job, walk), name="calibration", daemon=True)
            self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(2)

    def _run(self, room: rooms.Room, job: str, walk: GuidedWalk) -> None:
        state: calibrations.State = "failed"
        try:
            with tempfile.TemporaryDirectory(prefix="uwbtrack-calibration-") as folder:
                self._write_inputs(Path(folder), room, job, walk)
                state, result = "done", self._calibrate(Path(folder), room, job, walk)
        except (UwbtrackError, OSError) as error:
            result = {"problem": str(error)}
        except Exception:
            log.exception("the calibration of room %r failed", room.name)
            result = {"problem": "The calibration failed, and the service's log says why."}
        with suppress(UnavailableError), self._channel.transaction() as connection:
            if calibrations.update_job(connection, room.id, job, state, **result):
                log.info("the calibration of room %r is over: %s", room.name, result.get("problem", "it has a result"))

    def _write_inputs(self, folder: Path, room: rooms.Room, job: str, walk: GuidedWalk) -> None:
        start, end = walk.arrivals[0].time - _MARGIN_SECONDS, walk.arrivals[-1].time + _MARGIN_SECONDS
        with self._channel.database.read() as connection:
            extent = history.extent_of(connection, room.id, [walk.tag], round(start * SECOND), round(end * SECOND))
        rows: list[tuple[object, ...]] = []
        for part in history.walk(self._channel.database, room.id, extent):
            rows += zip(*map(part.values, ("tag", "t", "raw_x", "raw_y")), strict=True)
            if len(rows) > _MOST_READINGS:
                raise InputError(f"The walk spans over {_MOST_READINGS:,} readings. Start a new one.")
            self._keep_alive(room, job)
        if not rows:
            raise InputError(f"No readings of tag {walk.tag!r} are stored for the time of the walk. Start a new one.")
        with (folder / _READINGS).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([("tag", "t (s)", "x (m)", "y (m)"), *rows])
        marks = ((arrival.time, walk.marks[arrival.mark]) for arrival in walk.arrivals)
        (folder / _MARKS).write_text("t (s),x (m),y (m)\n" + "".join(f"{t:.6f},{at.x},{at.y}\n" for t, at in marks))

    def _calibrate(self, folder: Path, room: rooms.Room, job: str, walk: GuidedWalk) -> dict[str, str]:
        # The report takes its title from the name of the model's file.
        out, report = folder / (re.sub(r"[^\w -]", "_", room.name)[:50] + ".json"), folder / "report.html"
        inputs = "--runs", folder / _READINGS, "--waypoints", folder / _MARKS, *["--fit-frame"] * walk.fit_frame
        environment = {name: value for name, value in os.environ.items() if not name.startswith("UWBTRACK_")}
        with (folder / "log").open("w+", encoding="utf-8", errors="replace") as said:
            command = [*COMMAND, *map(str, inputs), "--out", str(out), "--report", str(report)]
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=said, env=environment
            )
            status = self._wait(process, room, job)
            said.seek(0)
            if status:
                raise InputError(_why(status, said.read().replace(f"{folder}{os.sep}", "")))
        model = load_model(out)
        evidence = Evidence.of(model)
        assert evidence is not None
        evidence.fitted_on = f"a guided walk of tag {walk.tag!r} between {len(walk.marks)} marks"
        page = report.read_text(encoding="utf-8").replace(f"{folder}{os.sep}", "")
        return {"evidence": evidence.model_dump_json(), "model": evidence.added_to(model).to_json(), "report": page}

    def _wait(self, process: "subprocess.Popen[bytes]", room: rooms.Room, job: str) -> int:
        deadline = time.monotonic() + _LONGEST_SECONDS
        try:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            while (status := process.poll()) is None:
                if time.monotonic() > deadline:
                    raise InputError(f"The calibration took over {_LONGEST_SECONDS // 60} minutes. Try a shorter walk.")
                self._closing.wait(_HEARTBEAT_SECONDS)
                self._keep_alive(room, job)
            return status
        finally:
            process.kill()
            process.wait()

    def _keep_alive(self, room: rooms.Room, job: str) -> None:
        if self._closing.is_set():
            raise InputError(calibrations.STOPPED)
        wanted = True
        with suppress(UnavailableError), self._channel.transaction() as connection:
            wanted = calibrations.update_job(connection, room.id, job)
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
