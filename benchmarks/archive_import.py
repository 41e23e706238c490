"""Imports a large archive table into an empty system. The rows are as wide as IRSA's own."""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table
from measure import measured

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
    with tempfile.TemporaryDirectory() as state:
        cost, out = measured("coverage", "import", path, "--json", "--state", f"{state}/new")
    print(
        f"{path.name:<14} {path.stat().st_size / 1e9:5.2f} GB {cost.seconds:6.1f} s "
        f"{cost.peak_gb:5.2f} GB in all processes  {json.loads(out)['imported']}",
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
