"""Runs the command in a process that is forked from a warm one, which saves seconds of imports each time."""

import multiprocessing
import os
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warm"])


def _run(arguments, log):
    from uwbtrack.cli.main import main

    output = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.exit(main(arguments))


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log):
        log.touch()
        self._process = _CONTEXT.Process(target=_run, args=(arguments, log))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def wait(self, seconds):
        self._process.join(seconds)
        assert self.poll() is not None, f"still running after {seconds} s"
        return self.poll()
