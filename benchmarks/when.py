"""Times `sps when` for one source and for 10,000, against the target list and a whole mission."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import measured

SOURCES, RUNS = 10_000, 3
ONE_S, MANY_S, MANY_GB = 2, 20, 1


def main(folder: Path, mission: Path | None) -> bool:
    if not mission:
        measured("simulate", "--out", mission := folder / "mission")
    random, within = np.random.default_rng(0), True
    places = random.uniform(0, 360, SOURCES), np.degrees(np.arcsin(random.uniform(-1, 1, SOURCES)))
    rows = (f"source {n},{ra},{dec}\n" for n, (ra, dec) in enumerate(zip(*places, strict=True)))
    (sources := folder / "sources.csv").write_text("name,ra,dec\n" + "".join(rows))
    start_up_s = min(measured("--help")[0].seconds for _ in range(RUNS))
    for against, files in (("the list", []), ("a mission", [mission])):
        for name, asked, limit_s in (
            ("M31", ["--ra", 10.6847, "--dec", 41.269], ONE_S),
            (f"{SOURCES:,} sources", ["--sources", sources], MANY_S),
        ):
            command = "when", *files, *asked, "--out", folder / "out.csv"
            seconds, peak_gb = sorted(measured(*command)[0] for _ in range(RUNS))[RUNS // 2]
            with (folder / "out.csv").open("rb") as table:
                count = sum(1 for _ in table) - 1
            print(
                f"{name} against {against}: {count:,} rows, {seconds:.1f} s "
                f"({seconds / start_up_s:.0f} × `sps --help`), {peak_gb:.2f} GB",
                flush=True,
            )
            within &= seconds <= limit_s and peak_gb <= MANY_GB
    return within


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch), Path(sys.argv[1]) if sys.argv[1:] else None))
