"""Syncs a simulated year from a real TAP server, through 502s, an overflow and a kill.

The coverage must be that of importing the same rows as a file. Later syncs must fetch only what
is new, late or reprocessed.
"""

import argparse
import contextlib
import http.client
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
from measure import measured

from archive_tables import archive_lines
from dachs import dachs
from sps_app.covered import covered_exposures
from sps_common.astro.timescale import DAY_S
from sps_common.files.observations import read_observations
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.file_format import parse
from tap_stand_in import COLUMNS, serving

MOST_ROWS, MOST_GB = 15_000, 1.0  # a week has 22,000 rows
BURST_CHANCE, BURST = 0.003, 3


class Proxy(ThreadingHTTPServer):
    """A gateway that answers with bursts of HTTP 502, and counts the bytes of the results."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Forwarding)
        self.chance, self.due, self.refused, self.sent = random.Random(0), BURST, 0, 0

    def handle_error(self, request, address):
        """The sync that is killed leaves a connection."""


class _Forwarding(BaseHTTPRequestHandler):
    def forward(self):
        proxy, body = self.server, self.rfile.read(int(self.headers["Content-Length"] or 0))
        proxy.due = proxy.due or BURST * (proxy.chance.random() < BURST_CHANCE)
        if proxy.due:
            proxy.due, proxy.refused = proxy.due - 1, proxy.refused + 1
            return self.send_error(502)
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", proxy.to_port)) as server:
            server.request(self.command, self.path, body, dict(self.headers))
            data = (answer := server.getresponse()).read()
        self.send_response(answer.status)
        for name in filter(answer.getheader, ("Content-Type", "Content-Encoding", "Location")):
            self.send_header(name, answer.getheader(name))
        self.send_header("Content-Length", len(data))
        self.end_headers()
        proxy.sent += len(data) * self.path.endswith(("/result", "/sync"))
        return self.wfile.write(data)

    do_GET = do_POST = do_DELETE = forward

    def log_message(self, *_):
        pass


def write_rows(file, *releases):
    """A table of each list of exposures, released on its date."""
    with file.open("w") as out:
        out.write(",".join(COLUMNS) + "\n")
        for listed, date in releases:
            more = f",image,spherex_{date[:7]},{date}\n"
            out.writelines(line[:-1] + more for line in archive_lines(listed))
    return file


def coverage_in(state):
    """The summary, and every exposure with its target and attitude."""
    measured("coverage", "export", file := state.with_suffix(".json"), "--state", state)
    held = covered_exposures(parse(file.read_bytes(), file), file)
    summary = json.loads(measured("coverage", "show", "--state", state, "--json")[1])
    names = "obs_id", "start_s", "kind", "survey", "target", "lon_deg", "lat_deg", "pa_deg"
    return summary, [getattr(held, name).tolist() for name in (*names, "status", "go_back")]


def killed_sync(command, record, after_pages):
    """Kill a sync in mid-page, and return the rows of the pages that it has kept."""

    def pages():
        return json.loads(record.read_text())["pages"] if record.exists() else []

    with subprocess.Popen([sys.executable, "-m", "sps_cli", *map(str, command)]) as child:
        while len(pages()) < after_pages:
            if child.poll() is not None:
                raise SystemExit("the sync ended before it could be killed")
            time.sleep(0.2)
        time.sleep(1)
        child.kill()
    return sum(page["totals"]["rows"] for page in pages())


def main(folder, mission, days, options):
    failed = []

    def check(what, holds):
        print(f"  {'ok' if holds else 'FAILED':<7}{what}", flush=True)
        failed.extend([what] * (not holds))

    def sync(name):
        proxy.sent = 0
        cost, out = measured(*command, "--json")
        found = json.loads(out)
        print(
            f"{name}: {cost.seconds:.0f} s, {cost.peak_gb:.2f} GB in all processes, "
            f"{found['fetched_rows']:,} rows and {proxy.sent / 1e6:.2f} MB fetched, "
            f"{found['retries']} retries, {found['overflows']} overflows, {found['exposures']:,} "
            f"exposures, {'' if found['asynchronous'] else 'not '}by jobs",
            flush=True,
        )
        check(f"under {MOST_GB:g} GB", cost.peak_gb < MOST_GB)
        return found

    def check_against_import(file):
        measured("coverage", "import", file, "--state", imported := file.with_suffix(""))
        check("the coverage is that of an import", coverage_in(state) == coverage_in(imported))

    if not mission:
        measured(
            "simulate", "--days", days, "--policy", "paper", "--out", mission := folder / "sim"
        )
    year = read_observations(mission / "observations.csv", FLOWN)
    day = (year.start_s - year.start_s[0]) / DAY_S
    year, day = year[year.good & (day < days)], day[year.good & (day < days)]
    is_new, is_late = day > days - 7, (day > 1) & (day < 1.05)
    again = year[(day > 10) & (day < 11)]
    first = year[~is_new & ~is_late]
    with serving(Proxy()) as proxy:
        url, state = f"http://127.0.0.1:{proxy.server_port}", folder / "synced"
        command = ["archive", "sync", "--url", f"{url}/tap", "--state", state, *options]
        with dachs(url, MOST_ROWS) as server:
            proxy.to_port = server.port
            server.add(table := write_rows(folder / "first.csv", (first, "2026-06-01")))
            kept = killed_sync(command, state / "archive/archive.json", max(days // 21, 1))
            print(f"killed with {kept:,} of {6 * len(first):,} rows kept", flush=True)
            found = sync("the rest")
            rest = 6 * len(first) - kept + found["overflows"] * MOST_ROWS
            check("no page is fetched twice", found["fetched_rows"] == rest)
            check("it met 502s and an overflow", proxy.refused and found["overflows"])
            check_against_import(table)

            check("nothing is fetched", sync("with nothing new")["fetched_rows"] == 0)
            server.add(write_rows(folder / "new.csv", (year[is_new], "2026-06-08")))
            found = sync("with a new week")
            fetched = found["fetched_rows"] - found["overflows"] * MOST_ROWS
            check("only that week is fetched", fetched == 6 * np.count_nonzero(is_new))

            releases = (year[is_late], "2026-06-15"), (again, "2026-11-01")
            server.add(write_rows(folder / "late.csv", *releases))
            found = sync("with late and reprocessed rows")
            check("their two pages are fetched", found["changed_pages"] == 2)
            check_against_import(write_rows(folder / "all.csv", (year, "2026-06-01")))
    print(f"{proxy.refused} requests got HTTP 502")
    return bool(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the sync.")
    parser.add_argument("--days", type=int, default=365, help="at least 28")
    parser.add_argument("--mission", type=Path, help="a simulation's folder, to save making one")
    given, others = parser.parse_known_args()
    os.environ["no_proxy"] = "127.0.0.1"
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), given.mission, given.days, others))
