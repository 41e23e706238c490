"""Starts the tests' `sps` processes by forking one that has already loaded the code and kernels.

The tests start hundreds of services and commands, and loading takes each a second or two. A forked
process is still a child of the test, with its own streams, environment and process group, so it can
be stopped and killed like any other. `sps up` and the install checks start their services afresh,
and SPS_TEST_COLD_START=1 makes every test do so.
"""

import atexit
import ctypes
import gc
import inspect
import json
import os
import pkgutil
import runpy
import socket
import subprocess
import sys
import tempfile
import threading
from functools import cache
from importlib import import_module
from pathlib import Path

import plain_pages

IS_ON = sys.platform == "linux" and not os.environ.get("SPS_TEST_COLD_START")

_SET_CHILD_SUBREAPER = 36
# With this in its environment, any `python -c` or script is forked too.
FORKED = {"SPS_TEST_FORKED": "1"}
_MAIN = "from sps_cli.main import main\nmain()"
# These are read as the code loads, as is `RELEASE`, so a process that changes one loads it afresh.
_READ_ON_LOADING = ("NUMBA_", "PYTHON", "HOME", "LC_", "LANG", "MPL", "TZ")
_LOADED = (
    "sps", "sps_cli.main", "sps_cli.files", "sps_cli.plan_text", "sps_cli.progress",
    "sps_app.serving", "sps_app.monitor", "sps_app.sweep.worker", "sps_ephemeris.load",
    "sps_analysis.report.plan_page", "matplotlib.backends.backend_svg", "sps_coverage.service",
    "sps_constraints.service", "sps_downlink.service", "sps_selection.service",
)  # fmt: skip
_LOADED_PACKAGES = ("sps_app.operations", "sps_app.autoplan", "sps_app.simulation")
# Each runs once, in the loaded process. A service that is forked from that finds it done.
_WARM_UPS = {"ephemeris": "_warm_up", "constraints": "warm_up", "selection": "warm_up"}
# The `sps` of a shell script: it has the loaded process run the command, and waits for its status.
_COMMAND = """#!{python} -IS
import json, os, socket, sys
if sys.argv[1] == "up":  # it runs in the background, and so would hold up the other commands
    os.close({channel})
    os.execv(sys.executable, [sys.executable, "-m", "sps_cli", *sys.argv[1:]])
words, channel = [sys.executable, "-m", "sps_cli", *sys.argv[1:]], socket.socket(fileno={channel})
order = words, dict(os.environ), os.getcwd(), -1, True
socket.send_fds(channel, [json.dumps(order).encode()], [0, 1, 2])
sys.exit(int(channel.recv(32)))
"""
# A test that moves the user's cache folder would otherwise compile the kernels again.
_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
os.environ.setdefault("NUMBA_CACHE_DIR", str(_cache / "sps"))
_start_afresh, _usual_environment = subprocess.Popen._execute_child, dict(os.environ)
_lock, _channels = threading.Lock(), []


def _network():
    """This thread's network namespace. A forked process would be in that of the loaded one."""
    return Path("/proc/thread-self/ns/net").readlink() if IS_ON else None


_usual_network = _network()


def install():
    """From now on, `subprocess` starts `python -m sps_cli` by forking."""
    if IS_ON:
        subprocess.Popen._execute_child = _start


def for_scripts(folder):
    """A PATH with an `sps` that is written in `folder`, and the open files that it needs.

    It is for a script that runs one command at a time, beside any `sps up`.
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if not IS_ON:
        return path, ()
    channel, command = _channel().fileno(), folder / ".bin" / "sps"
    command.parent.mkdir(exist_ok=True)
    command.write_text(_COMMAND.format(python=sys.executable, channel=channel))
    command.chmod(0o700)
    return os.pathsep.join([str(command.parent), path]), (channel,)


def _start(process, *arguments):
    given = inspect.signature(_start_afresh).bind(process, *arguments).arguments
    words = [] if given["shell"] or isinstance(given["args"], str) else list(given["args"])
    words, environment = list(map(str, words)), dict(given["env"] or os.environ)
    rest = [word for word in words[1:] if word != "-P"]
    is_sps = rest[:2] == ["-m", "sps_cli"] or (rest[:1] == ["-c"] and rest[1].endswith(_MAIN))
    is_sps |= FORKED.items() <= environment.items()
    changed = (name for name, _ in environment.items() ^ _usual_environment.items())
    is_unusual = any(name.startswith(_READ_ON_LOADING) for name in changed)
    is_unusual |= bool(given["preexec_fn"] or given["pass_fds"] or given["start_new_session"])
    is_unusual |= _network() != _usual_network or any("RELEASE" in word for word in rest[1:2])
    if is_unusual or not (is_sps and words[0] == sys.executable):
        return _start_afresh(process, *arguments)
    streams = [given[name] for name in ("p2cread", "c2pwrite", "errwrite")]
    folder = str(given["cwd"] or os.getcwd())  # noqa: PTH109
    order = words, environment, folder, given["process_group"], False
    prctl = ctypes.CDLL(None).prctl
    with _lock:
        channel = _channel()
        prctl(_SET_CHILD_SUBREAPER, 1)  # so that the process, once orphaned, becomes our child
        own = [number if one < 0 else one for number, one in enumerate(streams)]
        socket.send_fds(channel, [json.dumps(order).encode()], own)
        process.pid, process._child_created = int(channel.recv(32)), True
        prctl(_SET_CHILD_SUBREAPER, 0)
    ends = ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")
    return process._close_pipe_fds(*(given[name] for name in ends))


def _channel():
    """The way to the loaded process, which ends when this one does."""
    if not _channels:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            command, quiet = [sys.executable, __file__], subprocess.DEVNULL
            loaded = subprocess.Popen(command, stdin=theirs, stdout=quiet, env=_usual_environment)
        atexit.register(lambda: (ours.close(), loaded.wait()))
        _channels.append(ours)
    return _channels[0]


def _load():
    for module in _LOADED:
        import_module(module)
    for package in _LOADED_PACKAGES:
        for found in pkgutil.iter_modules(import_module(package).__path__, f"{package}."):
            import_module(found.name)
    for name, function in _WARM_UPS.items():
        service = import_module(f"sps_{name}.service")
        setattr(service, function, cache(getattr(service, function)))
        getattr(service, function)()
    plain_pages.install()
    # Much is imported or worked out only when a plan or a command first needs it.
    os.environ[plain_pages.VARIABLE] = "1"
    with tempfile.TemporaryDirectory() as folder:
        import_module("sps").plan(days=0.05).write(folder)
        import_module("sps_cli.main").run(["verify", folder])
    tempfile.tempdir = None  # a command may have its own TMPDIR
    assert threading.active_count() == 1, "a fork would not have the other threads"
    gc.freeze()


def _serve(channel):
    """Fork for each order. This returns only in the new process, with its command's words."""
    while True:
        order, streams, _, _ = socket.recv_fds(channel, 2**20, 3)
        if not order:
            os._exit(0)
        words, environment, folder, group, waits = json.loads(order)
        reading, writing = os.pipe()
        if not (middle := os.fork()):
            if not (child := os.fork()):
                break
            if group >= 0:
                os.setpgid(child, group)
            answer = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) if waits else child
            os.write(writing, str(answer).encode())
            os._exit(0)
        os.waitpid(middle, 0)
        channel.send(os.read(reading, 32))
        for one in (*streams, reading, writing):
            os.close(one)
    for one in (reading, writing, channel.detach()):
        os.close(one)
    if waits:  # a script's command gets a loaded process of its own, for the services it starts
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        if not os.fork():
            for one in (*streams, ours.detach()):
                os.close(one)
            return _serve(theirs)
        theirs.close()
        _channels.append(ours)
        install()
    for number, one in enumerate(streams):
        os.dup2(one, number)
        os.close(one)
    sys.stdin, sys.stdout, sys.stderr = (
        open(n, mode, 1, "utf-8", closefd=False)  # noqa: SIM115
        for n, mode in enumerate("rww")
    )
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    return words


def _run(words):
    """Run a command, and end as Python does, but for freeing each object, which takes longest."""
    sys.orig_argv, status = words, 0
    try:
        match [word for word in words[1:] if word != "-P"]:
            case ["-m", module, *rest]:
                sys.argv[1:] = rest
                runpy.run_module(module, run_name="__main__")
            case ["-c", code, *rest]:
                sys.argv[1:] = rest
                exec(code, {"__name__": "__main__"})
            case [script, *rest]:
                sys.argv[1:] = rest
                runpy.run_path(script, run_name="__main__")
    except SystemExit as stop:
        if not isinstance(status := stop.code, int):
            raise
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    del sys.path[0]  # a command must not find the tests' modules
    _load()
    _run(_serve(socket.socket(fileno=os.dup(0))))
