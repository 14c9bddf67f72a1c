"""Runs the command in a process forked from one that has imported it already.

Importing takes over a second of CPU, and the tests start some two hundred processes.
"""

import multiprocessing
import os
import resource
import signal
import sys
from importlib import import_module
from pathlib import Path

from gateway.credentials import vault

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__, "tests.support.preloaded"])


class ForkedCommand:
    """The part of `subprocess.Popen` that the tests use. Output is appended to files.

    `source` is the tree of an earlier release, which runs in place of this one. `open_files` is
    the soft and the hard limit on open files.
    """

    def __init__(self, arguments, env, stdout, stderr, *, cwd=".", source=None, open_files=None):
        setup = (env, stdout, stderr, cwd, open_files)
        arguments = (list(map(str, arguments)), setup, source, vault._ITERATIONS)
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


def _run(arguments, setup, source, iterations):
    _set_up_process(*setup)
    own_vault = _import_release(source) if source else vault
    if iterations != vault._ITERATIONS:  # with `real_keys`, each release keeps its own number
        own_vault._ITERATIONS = iterations
    sys.exit(import_module("gateway.cli").main(arguments))


def _set_up_process(env, stdout, stderr, cwd, open_files):
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for descriptor, path in ((1, stdout), (2, stderr)):
        file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.dup2(file, descriptor)
        os.close(file)
    if open_files:
        resource.setrlimit(resource.RLIMIT_NOFILE, open_files)


def _import_release(source):
    """Replace the project's modules with those in `source`, and return that release's vault."""
    for name in list(sys.modules):
        if name.partition(".")[0] in ("adapters", "gateway"):
            del sys.modules[name]
    sys.meta_path[:] = [each for each in sys.meta_path if not _is_the_projects(each)]
    sys.path.insert(0, str(source))
    [path] = source.glob("gateway/*/vault.py")
    module = import_module(f"gateway.{path.parent.name}.vault")
    assert Path(module.__file__) == path
    return module


def _is_the_projects(finder):
    """The finder for moved modules would redirect an old path to a module of today."""
    return type(finder).__module__.startswith(("adapters.", "gateway."))
