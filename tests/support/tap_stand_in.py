"""A small TAP service on loopback that fails on request. SQLite answers its queries."""

import contextlib
import itertools
import math
import re
import sqlite3
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from xml.sax.saxutils import escape

from archive_tables import HEADER, archive_lines

NUMBERS = ("s_ra", "s_dec", "t_min", "t_max")
COLUMNS = (*HEADER.split(","), "dataproduct_type", "obs_collection", "obs_release_date")
ROWS, TOTALS = "SELECT obs_id", "SELECT COUNT"
_JOB = """<uws:job xmlns:uws="http://www.ivoa.net/xml/UWS/v1.0" version="1.1"
 xmlns:xlink="http://www.w3.org/1999/xlink"><uws:jobId>{0}</uws:jobId><uws:phase>{1}</uws:phase>
<uws:results><uws:result id="result" xlink:href="/tap/async/{0}/results/result"/></uws:results>
{2}</uws:job>"""
_JOB_ERROR = (
    '<uws:errorSummary type="fatal"><uws:message>no worker</uws:message></uws:errorSummary>'
)


def rows_of(listed, released="2026-01-01", **options):
    """The archive's rows for these exposures, as dicts."""
    more = ["image", f"spherex_{released}", released]
    lines = archive_lines(listed, **options)
    return [dict(zip(COLUMNS, [*one[:-1].split(","), *more], strict=True)) for one in lines]


class StandIn(ThreadingHTTPServer):
    """The table `spherex.obscore`.

    `jobs` is "run", "absent", or the phase in which every job stays. `is_busy` says whether a
    request gets HTTP 502. An answer stops at `limit` rows, and says so unless it `is_quiet`.
    `faults` has, for the start of a query, what goes wrong with each next answer to one.
    """

    def __init__(self, columns=COLUMNS):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.columns = f"http://127.0.0.1:{self.server_port}/tap", columns
        self.jobs, self.limit, self.is_quiet, self.float_type = "run", math.inf, False, "double"
        self.is_busy, self.faults = lambda: False, {}
        self.queries, self.served, self.held_jobs = [], [], {}
        self.numbers, self._lock = itertools.count(1), threading.Lock()
        self._base = sqlite3.connect(":memory:", check_same_thread=False)
        self._base.create_function("FLOOR", 1, lambda x: None if x is None else x // 1)
        self.sql("ATTACH ':memory:' AS spherex")
        typed = (f"{name} {'REAL' if name in NUMBERS else 'TEXT'}" for name in columns)
        self.sql(f"CREATE TABLE spherex.obscore ({', '.join(typed)})")

    def sql(self, text, values=()):
        with self._lock:
            cursor = self._base.execute(text, values)
            return [one[0] for one in cursor.description or ()], cursor.fetchall()

    def add(self, rows):
        insert = f"INSERT INTO spherex.obscore VALUES ({','.join('?' * len(self.columns))})"
        for row in rows:
            self.sql(insert, [row.get(name) or None for name in self.columns])

    def remove(self, obs_ids):
        for one in obs_ids:
            self.sql("DELETE FROM spherex.obscore WHERE obs_id = ?", [one])

    def answer(self, form):
        """The status and body for a query, and the fault in sending them."""
        query = form["QUERY"]
        self.queries.append(query)
        due = next((left for start, left in self.faults.items() if query.startswith(start)), None)
        if callable(fault := due.pop(0) if due else None):
            fault = fault()
        try:
            names, rows = self.sql(re.sub(r"SELECT TOP (\d+) (.*)", r"SELECT \2 LIMIT \1", query))
        except sqlite3.Error as error:
            return 400, _document(_status("ERROR", str(error))), None
        most = min(int(form["MAXREC"]), self.limit)
        after = _status("OVERFLOW") * (len(rows) > most and not self.is_quiet)
        rows = rows[: {"empty": 0, "short": len(rows) // 2}.get(fault, most)]
        if fault == "error":
            after = _status("ERROR", "the database went away")
        if query.startswith(ROWS):
            self.served += [row[0] for row in rows]
        body = _document(_status("OK") + self._table(names, rows) + after)
        bodies = {"cut": body[: len(body) * 2 // 3], "page": "<html>Down for maintenance</html>"}
        bodies["refusal"] = _document(_status("ERROR", "that cannot be done"))
        return fault if isinstance(fault, int) else 200, bodies.get(fault, body), fault

    def _table(self, names, rows):
        def field(name):
            if name == "n_rows":
                return f'<FIELD name="{name}" datatype="long"/>'
            if name in NUMBERS or re.search("^sum_|_mjd$", name):
                return f'<FIELD name="{name}" datatype="{self.float_type}"/>'
            return f'<FIELD name="{name}" datatype="char" arraysize="*"/>'

        def cell(value):  # with six decimals, as the archive writes its times
            text = f"{value:.6f}" if isinstance(value, float) else str(value)
            return "<TD/>" if value is None else f"<TD>{escape(text)}</TD>"

        data = "".join(f"<TR>{''.join(map(cell, row))}</TR>\n" for row in rows)
        fields = "".join(map(field, names))
        return f"<TABLE>{fields}<DATA><TABLEDATA>{data}</TABLEDATA></DATA></TABLE>"

    def handle_error(self, request, address):
        """A client that has given up closes its connection."""


def _status(value, text=""):
    return f'<INFO name="QUERY_STATUS" value="{value}">{escape(text)}</INFO>'


def _document(content):
    start = '<?xml version="1.0"?><VOTABLE version="1.3"><RESOURCE type="results">'
    return f"{start}{content}</RESOURCE></VOTABLE>"


class _Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        server, path = self.server, urlsplit(self.path).path.split("/")[2:]
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()))
        if server.is_busy():
            return self.send(502, "<html>Bad Gateway</html>")
        if path == ["sync"]:
            return self.send(*server.answer(form))
        if path == ["async"] and server.jobs != "absent":
            server.held_jobs[number := str(next(server.numbers))] = form | {"phase": "PENDING"}
            return self.send(303, to=f"/tap/async/{number}")
        if not (job := len(path) > 1 and server.held_jobs.get(path[1])):
            return self.send(404, "no such page")
        if self.command == "DELETE":
            del server.held_jobs[path[1]]
            return self.send(303, to="/tap/async")
        if path[2:] == ["phase"]:
            job["phase"] = "COMPLETED" if server.jobs == "run" else server.jobs
            return self.send(303, to=f"/tap/async/{path[1]}")
        if path[2:]:
            return self.send(*server.answer(job))
        phase = job["phase"]
        return self.send(200, _JOB.format(path[1], phase, _JOB_ERROR * (phase == "ERROR")))

    do_GET = do_POST = do_DELETE = handle_any

    def send(self, status, text="", fault=None, to=None):
        body = text.encode()
        time.sleep(1.5 if fault == "stall" else 0)
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header(*("Location", to) if to else ("Content-Type", "text/xml"))
        if status == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        while fault == "trickle" and body:
            self.wfile.write(body[:5])
            body = body[5:]
            time.sleep(0.05)
        self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
