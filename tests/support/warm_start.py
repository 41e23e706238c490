"""Starts the tests' `sps` processes by forking one that has already loaded the code and kernels.

The tests start hundreds of services and commands, and loading takes each a second or two. A forked
process is still a child of the test, with its own streams, environment and process group, so it can
be stopped and killed like any other. The guides, `sps up` and the install checks start theirs
afresh, and SPS_TEST_COLD_START=1 makes every test do so.
"""

import atexit
import ctypes
import functools
import gc
import inspect
import json
import os
import runpy
import socket
import subprocess
import sys
import threading
from importlib import import_module

_SET_CHILD_SUBREAPER = 36
_MAIN = "from sps_cli.main import main\nmain()"
# These are read as the code loads, so a process that has other values must load it for itself.
_READ_ON_LOADING = ("NUMBA_", "PYTHON", "XDG_CACHE_HOME", "HOME", "LC_", "LANG", "MPL", "TZ")
_LOADED = (
    "sps", "sps_cli.main", "sps_cli.files", "sps_cli.plan_text", "sps_cli.progress",
    "sps_app.serving", "sps_app.monitor", "sps_app.sweep.worker", "sps_ephemeris.load",
    "sps_analysis.report.plan_page", "sps_constraints.service", "sps_coverage.service",
    "sps_downlink.service", "sps_ephemeris.service", "sps_selection.service",
)  # fmt: skip
_start_afresh = subprocess.Popen._execute_child
_lock = threading.Lock()


def install():
    """From now on, `subprocess` starts `python -m sps_cli` by forking."""
    if sys.platform == "linux" and not os.environ.get("SPS_TEST_COLD_START"):
        subprocess.Popen._execute_child = functools.partialmethod(_start, dict(os.environ))


def _start(process, usual, *arguments):
    given = inspect.signature(_start_afresh).bind(process, *arguments).arguments
    words = [] if given["shell"] or isinstance(given["args"], str) else list(given["args"])
    words, environment = list(map(str, words)), dict(given["env"] or os.environ)
    rest = [word for word in words[1:] if word != "-P"]
    is_sps = rest[:2] == ["-m", "sps_cli"] or (rest[:1] == ["-c"] and rest[1].endswith(_MAIN))
    changed = {name for name, _ in environment.items() ^ usual.items()}
    if not (is_sps and words[0] == sys.executable) or any(
        name.startswith(_READ_ON_LOADING) for name in changed
    ):
        return _start_afresh(process, *arguments)
    streams = [given[name] for name in ("p2cread", "c2pwrite", "errwrite")]
    group = 0 if given["start_new_session"] else given["process_group"]
    order = words, rest, environment, str(given["cwd"] or os.getcwd()), group  # noqa: PTH109
    prctl = ctypes.CDLL(None).prctl
    with _lock:
        channel = _server(tuple(usual.items()))
        prctl(_SET_CHILD_SUBREAPER, 1)  # so that the process, once orphaned, becomes our child
        own = [number if one < 0 else one for number, one in enumerate(streams)]
        socket.send_fds(channel, [json.dumps(order).encode()], own)
        process.pid, process._child_created = int(channel.recv(32)), True
        prctl(_SET_CHILD_SUBREAPER, 0)
    ends = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
    return process._close_pipe_fds(*(given[name] for name in ends))


@functools.cache
def _server(environment):
    """The way to the loaded process, which ends when this one does."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        _server.process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=theirs,
            stdout=subprocess.DEVNULL,
            env=dict(environment),
        )
    atexit.register(ours.close)
    return ours


def _serve():
    """Fork for each order. This returns only in the new process, with its command's words."""
    for module in _LOADED:
        import_module(module)
    for service in ("constraints", "selection"):
        import_module(f"sps_{service}.core").warm_up()
    assert threading.active_count() == 1, "a fork would not have the other threads"
    gc.freeze()
    channel = socket.socket(fileno=os.dup(0))
    while True:
        order, streams, _, _ = socket.recv_fds(channel, 2**20, 3)
        if not order:
            os._exit(0)
        words, rest, environment, folder, group = json.loads(order)
        reading, writing = os.pipe()
        if not (middle := os.fork()):
            if child := os.fork():
                if group >= 0:
                    os.setpgid(child, group)
                os.write(writing, str(child).encode())
                os._exit(0)
            break
        os.waitpid(middle, 0)
        channel.send(os.read(reading, 32))
        for one in (*streams, reading, writing):
            os.close(one)
    for number, one in enumerate(streams):
        os.dup2(one, number)
    for one in (*streams, reading, writing, channel.detach()):
        os.close(one)
    sys.stdin, sys.stdout, sys.stderr = (
        open(n, mode, 1, "utf-8", closefd=False)  # noqa: SIM115
        for n, mode in enumerate("rww")
    )
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.orig_argv, sys.argv = words, ["sps", *rest[2:]]
    return rest


if __name__ == "__main__":
    kind, what, *_ = _serve()
    if kind == "-m":
        runpy.run_module(what, run_name="__main__")
    else:
        exec(what, {"__name__": "__main__"})
