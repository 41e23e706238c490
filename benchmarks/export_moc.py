"""Time, memory and accuracy of `sps export --moc`, on a plan's or a simulation's folder."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table
from measure import measured
from mocpy import MOC

from detectors import axes_of, held_and_extra, random_points, seen
from sps_analysis.export.moc import MAX_TIMED_EXPOSURES

POINTS, TESTS = 1_000_000, 4e9  # the most points, and the most pairs of a point and an exposure


def main(folder: Path, out: Path) -> None:
    rows = Table.read(folder / "observations.csv")
    axes = axes_of(rows["lon_deg"], rows["lat_deg"], rows["pa_deg"])
    points = random_points(min(POINTS, int(TESTS / len(rows))))
    last = rows["start_utc"][min(MAX_TIMED_EXPOSURES, len(rows) - 1)]
    print(f"{len(rows):,} exposures, {len(points):,} random points")
    for options, bands, is_taken in (
        ("", range(1, 7), slice(None)),
        ("--band 3", [3], slice(None)),
        ("--good", range(1, 7), np.asarray(rows["status"] == "good")),
        (f"--with-time --to {last}", None, None),
    ):
        cost, _ = measured("export", folder, "--moc", out, *options.split())
        line = f"{options[:11]:<12}{cost.seconds:6.1f} s {cost.peak_gb:5.2f} GB"
        line += f" {out.stat().st_size / 1e6:6.2f} MB"
        if bands:
            moc = MOC.from_fits(out)
            held, extra = held_and_extra(moc, points, seen(points, axes[is_taken], bands))
            line += f"  {moc.sky_fraction:.1%} of the sky; holds {held:.3%}, and {extra:.1%} more"
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().folder, Path(scratch, "moc.fits"))
