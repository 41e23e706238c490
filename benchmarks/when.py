"""Times `sps when` for one source and for catalogues, against the target list and a mission."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import measured

RUNS, MOST_GB = 3, 1


def catalogue(folder: Path, count: int) -> list[object]:
    random = np.random.default_rng(0)
    places = random.uniform(0, 360, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    rows = (f"source {n},{ra},{dec}\n" for n, (ra, dec) in enumerate(zip(*places, strict=True)))
    (file := folder / f"{count}.csv").write_text("name,ra,dec\n" + "".join(rows))
    return ["--sources", file]


def main(folder: Path, mission: Path | None) -> bool:
    if not mission:
        measured("simulate", "--out", mission := folder / "mission")
    one, some, many = (
        ["--ra", 10.6847, "--dec", 41.269],
        *(catalogue(folder, 10**n) for n in (4, 5)),
    )
    out, per_source = ["--out", folder / "out.csv"], ["--per-source", folder / "sources.fits"]
    start_up_s, within = min(measured("--help")[0].seconds for _ in range(RUNS)), True
    for name, arguments, limit_s in (
        ("M31 against the list", [*one, *out], 1),
        ("100,000 sources against the list, a row each", [*many, *per_source], 30),
        ("10,000 sources against the list", [*some, *out], 20),
        ("M31 against a mission", [mission, *one, *out], 2),
        ("10,000 sources against a mission", [mission, *some, *out], 20),
    ):
        runs = sorted(measured("when", *arguments, "--json") for _ in range(RUNS))
        (seconds, peak_gb), printed = runs[RUNS // 2]
        print(
            f"{name}: {json.loads(printed)['rows']:,} rows, {seconds:.2f} s "
            f"({seconds / start_up_s:.0f} × `sps --help`), {peak_gb:.2f} GB",
            flush=True,
        )
        within &= seconds <= limit_s and peak_gb <= MOST_GB
    return within


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch), Path(sys.argv[1]) if sys.argv[1:] else None))
