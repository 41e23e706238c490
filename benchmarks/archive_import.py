"""Imports a large archive table into an empty system. The rows are as wide as IRSA's own."""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from astropy.table import Table

from archive_tables import HEADER, archive_lines
from ideal_mission import exposures
from sps_common.astro.attitude import angles_from_quats
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN

OTHER_COLUMNS = 42
CLOUD_ACCESS = '{"aws": {"bucket_name": "bucket", "key":"%s", "region": "region"}}' % ("k" * 100)
FORMATS = {"ecsv": "ascii.ecsv", "ipac": "ascii.ipac", "fits": "fits", "votable": "votable"}


def write_table(path: Path, rows: int, wide: bool) -> None:
    targets = target_list(FLOWN)
    count = rows // 6
    index = np.sort(np.resize(np.flatnonzero(targets.numbers < 142_664), count))
    angles_deg = angles_from_quats(targets.all_sky_quats[index]).T
    days = np.linspace(0, FLOWN.mission.days, count, endpoint=False)
    listed = replace(
        exposures(*angles_deg, survey=targets.survey_of(index), day=days),
        obs_id=np.array([f"2025W20_1A_{row // 4:06d}_{row % 4 + 1}" for row in range(count)]),
        target=targets.numbers[index],
    )
    heading = "".join(f",other_{n}" for n in range(OTHER_COLUMNS)) + ",cloud_access,last"
    filler = ",other value" * OTHER_COLUMNS + f",{CLOUD_ACCESS},1"
    with path.open("w") as file:
        file.write(HEADER + heading * wide + "\n")
        file.writelines(line[:-1] + filler * wide + "\n" for line in archive_lines(listed))


def timed_import(path: Path) -> None:
    with tempfile.TemporaryDirectory() as state, tempfile.TemporaryFile() as out:
        command = [sys.executable, "-m", "sps_cli", "coverage", "import", path, "--json"]
        began_s, peak_bytes = time.perf_counter(), 0
        child = subprocess.Popen([*command, "--state", f"{state}/new"], stdout=out)
        while child.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [owner := psutil.Process(child.pid), *owner.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in family))
            time.sleep(0.1)
        seconds = time.perf_counter() - began_s
        out.seek(0)
        answer = json.load(out)
    print(
        f"{path.name:<14} {path.stat().st_size / 1e9:5.2f} GB {seconds:6.1f} s "
        f"{peak_bytes / 1e9:5.2f} GB in all processes  {answer.get('imported') or answer}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int)
    parser.add_argument("formats", nargs="*", help=f"also these, with 8 columns: {list(FORMATS)}")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("wide.csv", "narrow.csv"):
            write_table(table := Path(scratch, name), options.rows, wide=name == "wide.csv")
            timed_import(table)
        for form in options.formats:
            Table.read(table).write(saved := table.with_suffix(f".{form}"), format=FORMATS[form])
            timed_import(saved)
