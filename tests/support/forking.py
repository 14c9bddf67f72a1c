"""Runs the command in a process forked from one that has imported it already.

Importing takes over a second of CPU, and the tests start some two hundred processes.
"""

import multiprocessing
import os
import signal
import sys

from gateway.cli import main
from gateway.credentials import vault

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__, "tests.support.preloaded"])


class ForkedCommand:
    """The part of `subprocess.Popen` that the tests use. Output is appended to files."""

    def __init__(self, arguments, env, stdout, stderr):
        arguments = (list(map(str, arguments)), env, str(stdout), str(stderr), vault._ITERATIONS)
        self._process = _context.Process(target=_run, args=arguments, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


def _run(arguments, env, stdout, stderr, iterations):
    vault._ITERATIONS = iterations  # so that its keys are those of the test's own gateways
    os.environ.clear()
    os.environ.update(env)
    for descriptor, path in ((1, stdout), (2, stderr)):
        file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.dup2(file, descriptor)
        os.close(file)
    sys.exit(main(arguments))
