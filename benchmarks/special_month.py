"""A whole mission with a month of special requests: 20 a day, of 4 exposures each."""

import argparse
import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord, get_sun
from astropy.time import Time
from compare import sps

START, DAYS, A_DAY, LEAST_PERCENT = Time("2025-08-01"), 30, 20, 99.8


def write_requests(path: Path) -> None:
    """Each is open for one day, at a random place 92° to 108° from the Sun."""
    random, rows = np.random.default_rng(0), ["name,ra,dec,start_utc,end_utc,exposures"]
    for day in range(DAYS):
        start, end = START + [day, day + 1] * units.day
        sun = SkyCoord(get_sun(start).ra, get_sun(start).dec)
        turn, away = random.uniform([0, 92], [360, 108], (A_DAY, 2)).T * units.deg
        rows += [
            f"{day}-{n},{one.ra.deg},{one.dec.deg},{start.isot},{end.isot},4"
            for n, one in enumerate(sun.directional_offset_by(turn, away))
        ]
    path.write_text("\n".join([*rows, ""]))


def main(folder: Path, policy: str) -> None:
    write_requests(requests := folder / "special.csv")
    options = "--special", requests, "--policy", policy, "--write-plans"
    summary = json.loads(sps("simulate", "--out", folder, *options))
    verdict, found = json.loads(sps("verify", folder / "plans")), json.loads(sps("assess", folder))
    percents = [one["completeness_percent"] for one in found["surveys"]]
    print(
        f"{policy}: {summary['counts']['good_special']:,} good special exposures; requests "
        f"{dict(Counter((one['status'], one['cause']) for one in summary['special']))}; surveys "
        f"{', '.join(f'{one:.2f}%' for one in percents)}; "
        f"{found['deep']['both']['good_exposures']:,} deep exposures; verified: {verdict['ok']}"
    )
    raise SystemExit(min(percents) < LEAST_PERCENT or not verdict["ok"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="lookahead")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().policy)
