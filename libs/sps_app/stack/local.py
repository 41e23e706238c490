"""The embedded NATS server and the services, on loopback."""

import asyncio
import contextlib
import json
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path
from typing import IO

from sps_app.stack import state_folder
from sps_app.stack.processes import Processes, nats_server_path
from sps_common.bus.connection import SERVER_VARIABLE
from sps_common.errors import InputError, SpsError
from sps_common.files.config_file import load_flight_rules
from sps_common.files.text import SMALL_FILE_BYTES, read_text, replacing
from sps_common.messages.subjects import SERVICES, ServiceName

# Takes a line for the user to read.
Say = Callable[[str], None]

SERVER, TOGETHER = "server", "services"
_START_S = 60.0
_LOCK_WAIT_S = 600.0

_SERVER_CONFIG = """\
jetstream {{ {sync} }}
authorization {{
  users: [
    {{ user: {user}, password: "{password}" }}
    {{ user: {reader}, password: "{reader_password}", permissions: {permissions} }}
  ]
}}
"""
# A test holds these equal to those of the user `console` in deploy/nats/users.conf.
READER_PERMISSIONS = {
    "publish": [
        "sps.v1.coverage.query", "sps.v1.ping.*", "$JS.API.INFO", "$JS.API.STREAM.INFO.SPS_LEDGER",
        "$JS.API.STREAM.MSG.GET.SPS_PLANS", "$JS.API.DIRECT.GET.SPS_PLANS",
        "$JS.API.STREAM.MSG.GET.SPS_DRYRUNS", "$JS.API.DIRECT.GET.SPS_DRYRUNS",
        "$JS.API.STREAM.MSG.GET.SPS_TIMELINE", "$JS.API.STREAM.MSG.GET.SPS_REQUESTS",
    ],
    "subscribe": ["_INBOX_console.>", "sps.v1.plan.>", "sps.v1.dryrun.>"],
}  # fmt: skip


class Stack:
    """A running server and its services. Replicas after the first are named `selection-2` on."""

    def __init__(
        self,
        processes: Processes,
        folder: Path,
        lock: IO[str],
        port: int,
        options: Sequence[str],
        log: Say | None,
    ) -> None:
        self.processes, self.folder, self.port = processes, folder, port
        self._lock, self._options, self._log = lock, options, log
        self._password = state_folder.secret(folder)
        self.together: Sequence[str] = ()
        self.lifts_rules = False

    @property
    def url(self) -> str:
        return f"nats://{state_folder.USER}:{self._password}@127.0.0.1:{self.port}"

    async def start_server(self) -> None:
        scratch = self.processes.scratch
        # A store that is thrown away afterwards gains nothing from syncing.
        sync = "" if self.folder == scratch else "sync_interval: always"
        config = scratch / "nats.conf"
        text = _SERVER_CONFIG.format(
            sync=sync,
            user=state_folder.USER,
            password=self._password,
            reader=state_folder.READER,
            reader_password=state_folder.reader_secret(self._password),
            permissions=json.dumps(READER_PERMISSIONS),
        )
        config.write_text(text)
        command: list[str | Path] = [nats_server_path(), "-c", config, "-sd", self.folder]
        command += ["-a", "127.0.0.1", "-p", str(self.port or -1), "--ports_file_dir", scratch]
        # The server holds the lock too, in case it outlives this process by a moment.
        self.processes.start(SERVER, command, pass_fds=[self._lock.fileno()])
        server = self.processes.running[SERVER]
        until_s = time.monotonic() + _START_S
        while server.poll() is None and time.monotonic() < until_s:
            for ports in scratch.glob(f"*_{server.pid}.ports"):
                with contextlib.suppress(ValueError):
                    self.port = int(json.loads(ports.read_text())["nats"][0].rpartition(":")[2])
                    return
            await asyncio.sleep(0.01)
        said = self.processes.last_log_line(SERVER)
        if "address already in use" in said:
            raise InputError(f"port {self.port} is in use; choose another with --port")
        raise SpsError(f"the NATS server did not start: {said}")

    def start_service(self, name: str) -> None:
        *others, service = self.together if name == TOGETHER else [name.partition("-")[0]]
        rules, beside = self.folder / state_folder.RULES_FILE, [f"--beside={one}" for one in others]
        ruled = []
        if "coverage" in (*others, service):
            lift = "--no-flight-rules" if self.lifts_rules else "--folder-has-no-rules"
            ruled = ["--flight-rules", str(rules)] if rules.exists() else [lift]
        self.processes.start(
            name,
            [*serve_command(service), *self._options, *ruled, *beside],
            environment={SERVER_VARIABLE: self.url},
            to_stderr=self._log is not None,
        )

    async def supervise(self) -> None:
        """Restart whatever is killed."""
        while True:
            await asyncio.sleep(0.2)
            for name, child in list(self.processes.running.items()):
                if not self.processes.was_killed(name):
                    continue
                if self._log:
                    self._log(f"{name} stopped (status {child.returncode}); restarting")
                if name == SERVER:
                    await self.start_server()
                else:
                    self.start_service(name)


def serve_command(service: str) -> list[str]:
    # -P keeps the working directory off the import path.
    return [sys.executable, "-P", "-m", "sps_cli", "serve", service]


@contextlib.asynccontextmanager
async def local_stack(
    state: Path | None = None,
    services: Sequence[ServiceName] = SERVICES,
    *,
    replicas: int = 1,
    port: int = 0,
    lasting: bool = False,
    flight_rules: Path | None = None,
    log: Say | None = None,
    on_wait: Say = lambda _: None,
    together: bool = False,
    only_dry_runs: bool = False,
    lifts_rules: bool = False,
) -> AsyncIterator[Stack]:
    """Start a server and services, restart any that is killed, and stop them all afterwards.

    The services are still warming up on entry: see `Client.wait_ready`. Without `state` nothing
    is kept. A `lasting` stack resumes the requests that an earlier run left unfinished, and serves
    metrics on the usual ports. Any other fails them: nobody is waiting for those plans. But one
    that lacks a service leaves every request alone, and one for `only_dry_runs` the real plans.
    With `log`, the services log to stderr, and `log` is told of each restart.
    `flight_rules` are copied into the folder, where they hold for every later stack too.
    With `lifts_rules`, the copy and the rules in the store are taken away.
    Services that run `together` share a process, and so load their code only once.
    """
    names = [*services, *(f"{one}-{n}" for n in range(2, replicas + 1) for one in services)]
    with Processes() as processes, state_folder.open_lock(state or processes.scratch) as lock:
        folder = (state or processes.scratch).absolute()
        await _take(lock, folder, on_wait)
        if lifts_rules:
            (folder / state_folder.RULES_FILE).unlink(missing_ok=True)
        _keep_rules(flight_rules, folder / state_folder.RULES_FILE)
        options = [] if lasting else ["--http-port", "0", "--abandon-before", repr(time.time())]
        if not lasting and set(services) != set(SERVICES):
            options += ["--serves", "none"]
        elif only_dry_runs:
            options += ["--serves", "dryrun"]
        stack = Stack(processes, folder, lock, port, options, log)
        await stack.start_server()
        try:
            stack.together, stack.lifts_rules = services, lifts_rules
            for name in [TOGETHER] if together and len(names) > 1 else names:
                stack.start_service(name)
            stack.lifts_rules = False  # a restart must not lift rules that were restored since
            async with asyncio.TaskGroup() as tasks:
                supervisor = tasks.create_task(stack.supervise())
                yield stack
                supervisor.cancel()
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            if not (state or lasting):  # there is nothing to save
                processes.stop(list(processes.running), signal.SIGKILL)
            processes.stop([name for name in processes.running if name != SERVER])


def _keep_rules(given: Path | None, kept: Path) -> None:
    if given or kept.exists():
        load_flight_rules(given or kept)
    if given:
        text = read_text(given, SMALL_FILE_BYTES)
        with replacing(kept) as file:
            file.write(text)


async def _take(lock: IO[str], folder: Path, on_wait: Say) -> None:
    until_s = time.monotonic() + _LOCK_WAIT_S
    while not state_folder.try_lock(lock):
        if state_folder.announced_url(folder / state_folder.URL_FILE):
            raise InputError(
                "`sps up` is already running on this folder, or `sps console` is", folder
            )
        if time.monotonic() > until_s:
            raise SpsError(f"another command is still using {folder}")
        on_wait(f"waiting for another command to finish with {folder}")
        await asyncio.sleep(0.1)
