"""Writes 500 simulated days as an archive table, imports it and forecasts the rest."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from compare import sps

from archive_tables import write_archive
from sps_common.files.observations import FLOWN_ORIGIN, read_observations
from sps_common.model.versions import FLOWN

DAYS, MISSING, LEAST_PERCENT = 500, 0.01, 99.6
# With one detector's rows only, every missing row is a missing exposure.
TABLES = {"six detectors": {}, "one detector, no names": {"bands": [3], "named": False}}


def main(folder: Path, policy: str) -> None:
    sps("simulate", "--out", folder, "--days", DAYS, "--policy", policy)
    listed = read_observations(folder / "observations.csv", FLOWN)
    listed, failed = listed[listed.good], False
    for number, (name, options) in enumerate(TABLES.items()):
        table, state, out = (folder / f"{one}{number}" for one in ("table", "state", "forecast"))
        rows = write_archive(table, listed, MISSING, **options)
        sps("coverage", "import", table, "--state", state)
        summary = json.loads(sps("simulate", "--from", state, "--out", out, "--policy", policy))
        whole = read_observations(out / "observations.csv", FLOWN)
        read = whole[whole.origin == FLOWN_ORIGIN]
        truth = listed[np.isin(listed.obs_id, read.obs_id)]
        wrong = (read.program != truth.program) | (read.survey != truth.survey)
        wrong |= (truth.survey > 0) & (read.target != truth.target)
        assessment = json.loads(sps("assess", out))
        percents = [one["completeness_percent"] for one in assessment["surveys"]]
        print(
            f"{name}: {rows:,} rows, {len(read):,} of {len(listed):,} exposures; off their target: "
            f"{(wrong & (truth.survey > 0)).sum()} all-sky, {(wrong & (truth.survey == 0)).sum()} "
            f"deep; {summary['counts'].get('good_go_backs', 0):,} go-backs; surveys "
            f"{', '.join(f'{one:.2f}%' for one in percents)}; "
            f"deep {assessment['deep']['both']['metric'] * 1e6:.1f}e-6",
            flush=True,
        )
        failed |= bool((wrong & (truth.survey > 0)).any()) or min(percents) < LEAST_PERCENT
    raise SystemExit(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="lookahead")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().policy)
