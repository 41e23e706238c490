"""A real TAP server on loopback: Debian's DaCHS and PostgreSQL, in a temporary folder."""

import contextlib
import getpass
import grp
import os
import pwd
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from deployment import free_ports
from sps_app.stack.processes import Processes
from tap_stand_in import COLUMNS, NUMBERS

SETTINGS = """[general]
rootDir: {root}/gavo
configDir: {root}/gavo/etc
group: {group}
maintainerAddress: nobody@localhost
[web]
bindAddress: 127.0.0.1
serverPort: {port}
serverURL: {url}
user: {user}
[async]
defaultMAXREC: 2000
hardMAXREC: {most_rows}
"""
RESOURCE = """<resource schema="spherex">
<meta name="title">Simulated SPHEREx images</meta><meta name="description">A test.</meta>
<meta name="creationDate">2026-01-01T00:00:00</meta><meta name="subject">surveys</meta>
<table id="obscore" onDisk="True" adql="True"><index columns="t_min"/>{columns}</table>
<data id="import"><make table="obscore"/></data>
</resource>"""


class Dachs:
    """The server of an empty `spherex.obscore`. It gives at most `most_rows` in an answer.

    It listens on `port`, and takes its address to be `url`, which may be a proxy's.
    """

    def __init__(self, processes, root, url, most_rows):
        self.processes, self.root = processes, root
        self.port, self._sql_port = free_ports(2)
        self._bin = max(Path("/usr/lib/postgresql").glob("*/bin"))
        # PostgreSQL does not run as root.
        user = pwd.getpwnam("postgres" if os.getuid() == 0 else getpass.getuser())
        ids = f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--init-groups"
        self._as_user = ["setpriv", *ids] if os.getuid() == 0 else []
        self._as_user += ["env", "-C", root, f"HOME={root}", f"GAVOSETTINGS={root}/gavo.rc"]
        self._as_user += ["PATH=/usr/bin:/bin", "PYTHONPATH="]
        self._dsn = f"host=127.0.0.1 port={self._sql_port} dbname=postgres user={user.pw_name}"
        names = {"user": user.pw_name, "group": grp.getgrgid(user.pw_gid).gr_name}
        settings = SETTINGS.format(root=root, port=self.port, url=url, most_rows=most_rows, **names)
        (root / "gavo.rc").write_text(settings)
        types = dict.fromkeys(NUMBERS, "double precision") | {"obs_release_date": "timestamp"}
        columns = (f'<column name="{one}" type="{types.get(one, "text")}"/>' for one in COLUMNS)
        (root / "q.rd").write_text(RESOURCE.format(columns="".join(columns)))
        self._copy_pgsphere()
        for path in (root, *root.rglob("*")):
            os.chown(path, user.pw_uid, user.pw_gid)

    def _copy_pgsphere(self):
        """PostgreSQL refuses some operators' hints in Debian's script, so a copy has none."""
        folder = Path("usr/share/postgresql", self._bin.parent.name, "extension")
        (self.root / folder).mkdir(parents=True)
        for file in ("/" / folder).glob("pg_sphere*"):
            text = re.sub(r"(?im)^\s*(COMMUTATOR|NEGATOR)\s*=.*,\s*$", "", file.read_text())
            (self.root / folder / file.name).write_text(text)

    def start(self):
        self._run(self._bin / "initdb", "-A", "trust", "-E", "UTF8", "--locale", "C", "-D", "db")
        options = ["-h", "127.0.0.1", "-p", str(self._sql_port), "-k", "", "-F"]
        options += ["-c", f"extension_destdir={self.root}"]
        self.processes.start("sql", [*self._as_user, self._bin / "postgres", "-D", "db", *options])
        self._wait_for("sql", self._sql_port)
        self._run("dachs", "init", "-d", self._dsn)
        self._run("install", "-D", "q.rd", "gavo/inputs/spherex/q.rd")
        self._run("dachs", "import", "spherex/q")
        self.processes.start("tap", [*self._as_user, "dachs", "serve", "debug"])
        self._wait_for("tap", self.port)

    def add(self, file):
        """Add the rows of a CSV file that has `COLUMNS`."""
        with file.open() as rows:
            copy = r"\copy spherex.obscore FROM pstdin CSV HEADER"
            self._run("psql", self._dsn, "-c", copy, "-c", "ANALYZE", stdin=rows)

    def _run(self, *command, stdin=subprocess.DEVNULL):
        done = subprocess.run([*self._as_user, *command], stdin=stdin, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed: {(done.stdout + done.stderr).decode()}")

    def _wait_for(self, name, port):
        for _ in range(600):
            self.processes.was_killed(name)
            time.sleep(0.5)
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return time.sleep(1)
        raise RuntimeError(f"{name} did not start: {self.processes.last_log_line(name)}")


@contextlib.contextmanager
def dachs(url, most_rows):
    if not shutil.which("dachs"):
        raise SystemExit("DaCHS is not installed; see .ci/check-archive")
    with tempfile.TemporaryDirectory(prefix="sps-tap-") as root, Processes() as processes:
        server = Dachs(processes, Path(root), url, most_rows)
        try:
            server.start()
            yield server
        finally:
            processes.stop(list(processes.running), signal.SIGINT)
