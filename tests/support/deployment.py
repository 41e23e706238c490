"""The system as deployed, on loopback: the committed NATS config, and a user for each service."""

import asyncio
import collections
import contextlib
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import warm_start
from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.pipeline import plan_steps
from sps_app.stack.local import serve_command
from sps_app.stack.processes import Processes, nats_server_path
from sps_common.bus.client import Bus
from sps_common.bus.connection import BusError
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import SERVICES
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.nominal import nominal_orbit

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"


# Below the range from which the system gives ports to clients, and to servers that ask for any.
_PORTS = range(12_000, 32_000)
_claims = collections.deque()
_MOST_CLAIMS = 200


def free_ports(count):
    """TCP ports that nothing else takes, even while the server that uses one is down.

    Each is claimed against other test processes by holding the UDP port of the same number.
    """
    ports = []
    while len(ports) < count:
        address = "127.0.0.1", random.SystemRandom().choice(_PORTS)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(address)
            socket.create_server(address).close()
        except OSError:
            claim.close()
            continue
        ports.append(address[1])
        _claims.append(claim)
    while len(_claims) > _MOST_CLAIMS:
        _claims.popleft().close()
    return ports


class Deployment:
    """Nothing restarts by itself. Nodes are `node-0` on, and replicas `selection-2` on."""

    def __init__(self, processes, nodes, replicas, config, environment, hosts=None):
        self.processes, self.hosts = processes, hosts or {}
        self._was_reset = False
        self.nodes = [f"node-{index}" for index in range(nodes)]
        self.entries = self.nodes  # the nodes that a URL names; a client learns of the others
        self.services = [
            name if copy == 1 else f"{name}-{copy}"
            for copy in range(1, replicas + 1)
            for name in SERVICES
        ]
        ports = iter(free_ports(3 * nodes + len(self.services) + 2))
        self.ports = {
            name: next(ports) for name in (*self.nodes, *self.services, "monitor", "autoplan")
        }
        self.route_ports = {name: next(ports) for name in self.nodes}
        self.monitor_ports = {name: next(ports) for name in self.nodes}
        self.config = DEPLOY / "nats" / (config or ("cluster.conf" if nodes > 1 else "nats.conf"))
        secrets = processes.scratch / "secrets"
        subprocess.run([DEPLOY / "make-secrets.sh", secrets], check=True)
        self.environment = dict(line.split("=") for line in secrets.read_text().split())
        self.environment |= environment

    def url(self, user):
        password = self.environment[
            f"SPS_PASSWORD_{'COVERAGE' if user == 'store' else user.upper()}"
        ]
        return ",".join(
            f"nats://{user}:{password}@{self.host(n)}:{self.ports[n]}" for n in self.entries
        )

    def host(self, name):
        """`hosts` gives the network namespace and address of a node that is not on loopback."""
        return self.hosts.get(name, (None, "127.0.0.1"))[1]

    def start(self, name, *options, script=None):
        """`script` is Python that changes a service before it starts."""
        port = str(self.ports[name])
        if name in self.nodes:
            login = f"route:{self.environment['SPS_PASSWORD_ROUTE']}"
            routes = [f"nats://{login}@{self.host(n)}:{at}" for n, at in self.route_ports.items()]
            environment = self.environment | {
                "SPS_CLUSTER_LISTEN": f'"{self.host(name)}:{self.route_ports[name]}"',
                "SPS_CLUSTER_ROUTES": json.dumps(routes),
            }
            command = [nats_server_path(), "-c", self.config, "-n", name, "-p", port]
            command += ["-sd", self.processes.scratch / name, "-m", str(self.monitor_ports[name])]
            if name in self.hosts:
                command = [
                    "ip",
                    "netns",
                    "exec",
                    self.hosts[name][0],
                    *command,
                    "-a",
                    self.host(name),
                ]
        elif name == "monitor":
            environment, (node, *_) = {}, self.nodes
            command = [sys.executable, "-m", "sps_cli", "monitor", self.processes.scratch / node]
            command += ["--nats", f"127.0.0.1:{self.monitor_ports[node]}", "--http-port", port]
        elif name == "autoplan":
            environment = {"SPS_SERVER": self.url("planner")}
            command = [sys.executable, "-m", "sps_cli", "autoplan", "--http-port", port, *options]
        else:
            service = name.partition("-")[0]
            environment = {"SPS_SERVER": self.url(service)}
            command = [*serve_command(service), "--http-port", port]
            command += ["--stream-replicas", str(len(self.nodes)), *options]
            if script:
                main = f"{script}\nfrom sps_cli.main import main\nmain()"
                command = [sys.executable, "-c", main, *command[command.index("serve") :]]
        self.processes.start(name, command, environment=environment)

    @contextlib.asynccontextmanager
    async def altered(self, name, *options, script=None):
        """Run a service with other options or code, and an empty log. `reset` restores it."""
        self.processes.stop([name] * (name in self.processes.running))
        self.processes.log_path(name).write_text("")
        self.start(name, *options, script=script)
        try:
            await self.ready()
            yield
        finally:
            self.processes.stop([name])

    @contextlib.asynccontextmanager
    async def beside(self, service, *options):
        """Run a second replica of a service for a while. Gives its process."""
        name = f"{service}-beside"
        (self.ports[name],) = free_ports(1)
        self.start(name, *options)
        try:
            await self.ready()
            yield self.processes.running[name]
        finally:
            self.kill(name)

    async def metric(self, name, sample):
        """The value of a sample such as `sps_requests_total{lane="plan",outcome="completed"}`."""
        _, text = await self.get(name, "/metrics")
        return float(text.partition(f"\n{sample} ")[2].split()[0])

    def kill(self, name):
        child = self.processes.running.pop(name)
        child.kill()
        child.wait()

    async def wipe_store(self):
        self.kill("node-0")
        shutil.rmtree(self.processes.scratch / "node-0" / "jetstream")
        self.start("node-0")
        await self.until_listening("node-0")

    def stream_folder(self, stream):
        return self.processes.scratch / "node-0/jetstream/$G/streams" / stream

    async def sps(self, user, *arguments, cwd=None):
        """Exit status, and all that a command printed."""
        child = await asyncio.create_subprocess_exec(
            *[sys.executable, "-m", "sps_cli", *map(str, arguments)],
            env={**os.environ, "SPS_SERVER": self.url(user)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=cwd,
        )
        printed, _ = await child.communicate()
        return child.returncode, printed.decode()

    async def until_told(self, field="damage"):
        """Coverage's `damage` or `trouble`, once it has any."""
        async with self.client() as client, asyncio.timeout(120):
            while not (told := getattr(await client.bus.ping("coverage"), field, None)):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        return told

    async def until_stored(self, subject):
        async with self.client("store") as client:
            return await client.bus.poll_for(subject)

    async def expire(self, *streams):
        """Empty streams, as their age limit would. Coverage makes them again."""
        self.kill("node-0")
        for stream in streams:
            shutil.rmtree(self.stream_folder(stream))
        self.start("node-0")
        await self.ready()

    def log(self, name):
        return self.processes.log_path(name).read_text()

    async def get(self, name, path):
        return await self.get_from(
            self.monitor_ports.get(name, self.ports[name]), path, self.host(name)
        )

    @staticmethod
    async def get_from(port, path, host="127.0.0.1"):
        """HTTP status and body; status 0 if nothing listens."""
        try:
            reader, writer = await asyncio.open_connection(host, port)
            writer.write(f"GET {path} HTTP/1.0\r\n\r\n".encode())
            head, _, body = (await reader.read()).decode().partition("\r\n\r\n")
            writer.close()
            return int(head.split()[1]), body
        except (OSError, IndexError):
            return 0, ""

    async def until_listening(self, name):
        while not (await self.get(name, "/healthz"))[0]:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async def ready(self):
        for name, child in self.processes.running.items():
            # A node that was cut off can take over a minute to catch up.
            until_s = time.monotonic() + (180 if name in self.nodes else WARM_UP_S)
            path = "/healthz" if name in self.nodes else "/readyz"
            while name in self.ports and (await self.get(name, path))[0] != 200:
                assert child.poll() is None, self.log(name)
                assert time.monotonic() < until_s, await self.get(name, path)
                await asyncio.sleep(0.1)

    @contextlib.asynccontextmanager
    async def client(self, user="planner"):
        for attempts_left in reversed(range(50)):
            try:
                bus = await Bus.connect(self.url(user))
                break
            except BusError:
                if not attempts_left:
                    raise
                await asyncio.sleep(0.1)
        try:
            yield Client(bus)
        finally:
            await bus.close()

    async def reset(self):
        """Everything running, on a new store: an import would leave the plan ids used."""
        if await self._has_coverage():
            for name in (*self.nodes, "coverage"):
                if name in self.processes.running:
                    self.kill(name)
            for name in self.nodes:
                shutil.rmtree(self.processes.scratch / name / "jetstream")
        for name in self.nodes + self.services:
            if name not in self.processes.running:
                self.start(name)
        await self.ready()

    async def _has_coverage(self):
        if not self._was_reset:
            self._was_reset = True
            return False
        if len(self.nodes) > 1 or "node-0" not in self.processes.running:
            return len(self.nodes) == 1
        if (await self.get("coverage", "/readyz"))[0] != 200:
            return True
        async with self.client("store") as client:
            return bool(await client.bus.last_sequence("sps.v1.ledger.>"))

    async def example(self, script, user, *arguments):
        """One of the documented clients, running. A plain one has none of SPS loaded."""
        path = ROOT / "examples" / script
        forked = warm_start.FORKED if "\nimport sps\n" in path.read_text("utf-8") else {}
        return await asyncio.create_subprocess_exec(
            sys.executable,
            path,
            *arguments,
            env={**os.environ, **forked, "SPS_SERVER": self.url(user)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )


@contextlib.contextmanager
def deployed(nodes=1, replicas=1, config=None, environment=None, hosts=None, disk_mb=None):
    """With `disk_mb`, the store is on a file system of that size."""
    with Processes() as processes, contextlib.ExitStack() as exits:
        deployment = Deployment(processes, nodes, replicas, config, environment or {}, hosts)
        if disk_mb:
            (disk := processes.scratch / "node-0").mkdir()
            mount = ["mount", "-t", "tmpfs", "-o", f"size={disk_mb}m", "tmpfs", disk]
            if subprocess.run(mount, capture_output=True).returncode:
                pytest.skip("mounting a small disk needs root")
            exits.callback(subprocess.run, ["umount", "--lazy", disk], check=True)
        for name in deployment.nodes + deployment.services:
            deployment.start(name)
        yield deployment


def plan_in_process(ledger, request, orbit=None):
    """Make and commit a plan with no bus: the reference for what the services must give."""
    admission = ledger.admit(request)
    orbit = orbit or nominal_orbit(admission.job.config)
    steps = list(plan_steps(orbit, admission.job, ledger.snapshot(admission)))
    ledger.commit(admission, steps)
    return steps


def next_counts(ledger):
    """The counts that the next plan would start from."""
    request = PlanRequest(config=ledger.config) if ledger.config else PlanRequest()
    return ledger.snapshot(ledger.admit(request)).counts


async def counts_on_bus(client):
    return next_counts(Ledger.load(await client.export_coverage()))


def good_exposures(steps):
    return [one for step in steps for one in step.exposures if not one.saa]
