"""Compares a simulated mission with flown days, as Markdown.

The first file lists flown all-sky exposures. Any others need only `start_utc`, `lon_deg` and
`lat_deg`, and hold the rest of those days' exposures.
"""

import argparse
from pathlib import Path

import numpy as np

from sps_common.astro.attitude import Z, axes_from_quats, quats_from_angles
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.files.config_file import load_config
from sps_common.files.observations import read_observations
from sps_common.files.table_parts import read_table
from sps_common.model.targets import target_list

LONGEST_STEP_S, LONGEST_STEP_DEG = 140, 0.25


def places_of(path: Path) -> np.ndarray:
    table = read_table(path, ("start_utc", "lon_deg", "lat_deg"))
    return np.array([table.times("start_utc"), table.numbers("lon_deg"), table.numbers("lat_deg")])


def rates(places: np.ndarray, from_s: float, until_s: float) -> list[str]:
    """Exposures a day and a visit. Both sides are counted alike: from times and boresights."""
    start_s, lon_deg, lat_deg = places[:, (from_s <= places[0]) & (places[0] <= until_s)]
    if not len(start_s):
        return ["", ""]
    boresights = axes_from_quats(quats_from_angles(lon_deg, lat_deg, 0))[..., Z]
    apart_deg = np.degrees(np.linalg.norm(np.diff(boresights, axis=0), axis=1))
    steps = ((np.diff(start_s) < LONGEST_STEP_S) & (apart_deg < LONGEST_STEP_DEG)).sum()
    count = len(start_s)
    return [f"{count * DAY_S / (until_s - from_s):.0f}", f"{count / (count - steps):.2f}"]


def main(mission: Path, all_sky: Path, others: list[Path]) -> None:
    config = load_config(mission / "config.toml")
    targets, flown = target_list(config), read_observations(all_sky, config)
    ours = read_observations(mission / "observations.csv", config)
    ours = ours[ours.good]
    first_s = np.full(targets.size, np.nan)
    first_s[targets.index_of(ours.target, ours.survey)[::-1]] = ours.start_s[::-1]
    late_days = (first_s[targets.index_of(flown.target, flown.survey)] - flown.start_s) / DAY_S

    places = np.hstack([places_of(path) for path in (all_sky, *others)])
    places = places[:, np.argsort(places[0])]
    print("| Flown day | A day: flown | ours | A visit: flown | ours ", end="")
    print("| Days late: median | 10% | 90% | Within 10 days |")
    print("|---|" + "---:|" * 8)
    for start_s in np.split(places[0], np.flatnonzero(np.diff(places[0]) > DAY_S) + 1):
        span_s = start_s[0], start_s[-1]
        theirs = rates(places, *span_s)
        simulated = rates(np.array([ours.start_s, ours.lon_deg, ours.lat_deg]), *span_s)
        late = late_days[(span_s[0] <= flown.start_s) & (flown.start_s <= span_s[1])]
        spread = [f"{one:+.1f}" for one in np.nanpercentile(late, [50, 10, 90])]
        cells = [format_time(span_s[0])[:10], theirs[0], simulated[0], theirs[1], simulated[1]]
        print(f"| {' | '.join([*cells, *spread])} | {(np.abs(late) < 10).mean():.0%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mission", type=Path)
    parser.add_argument("all_sky", type=Path)
    parser.add_argument("others", type=Path, nargs="*")
    options = parser.parse_args()
    main(options.mission, options.all_sky, options.others)
