"""The likely dates of `sps when` against every flown exposure at hand, as Markdown.

With --table it first simulates the mission from the archive's first day, and prints the waits
that `sps_analysis/when/order.py` holds.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import measured

from flown_dates import TARGETS, Flown, every_set, scores
from sps_analysis.when import order
from sps_analysis.when.seasons import seasons
from sps_app.when.years import survey_years
from sps_common.astro.attitude import angles_from_quats
from sps_common.astro.timescale import DAY_S
from sps_common.files.config_file import load_config
from sps_common.files.observations import read_observations
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.surveys import year_surveys
from sps_common.model.versions import FLOWN

FROM_THE_ARCHIVES_START = """
[mission]
science_start = 2025-04-24T00:00:00Z
survey_days = 385.5
days = 767
"""


def print_waits(folder: Path) -> None:
    (folder / "start.toml").write_text(FROM_THE_ARCHIVES_START)
    measured("simulate", "--like-flight", "--config", folder / "start.toml", "--out", folder)
    config = load_config(folder / "config.toml")
    listed, parts = read_observations(folder / "observations.csv", config), []
    for year in survey_years(config, survey_year_end_s(config.mission, 1)):
        own = listed[listed.good & (listed.survey == year_surveys(year.number)[1])]
        index, firsts = np.unique(TARGETS.index_of(own.target, own.survey), return_index=True)
        quats, day = TARGETS.all_sky_quats[index], (own.start_s[firsts] - year.times_s[0]) / DAY_S
        first, _, again, _ = seasons(quats, year, config).T
        opened = np.where((again > 0) & (day >= again), again, first)
        sun_deg = np.degrees(np.arctan2(year.sun[opened, 1], year.sun[opened, 0]))
        rows = np.array([angles_from_quats(quats)[:, 1], sun_deg, day - opened])
        parts.append(rows[:, (opened > 0) & (day < len(year.times_s))])
    lat_deg, sun_deg, wait = np.hstack(parts)
    rows, columns = order.WAIT_DAYS.shape
    row = np.rint(lat_deg / order.LATITUDE_STEP_DEG).clip(-(rows // 2), rows // 2) + rows // 2
    column = np.rint(sun_deg / order.SUN_STEP_DEG) % columns
    for one in range(rows):
        print([round(np.median(wait[(row == one) & (column == n)])) for n in range(columns)])


def print_row(name: str, flown: Flown) -> None:
    off, holds, width = scores(flown)
    shares = (f"{np.mean(one):.0%}" for one in (np.abs(off) <= 3, np.abs(off) <= 10, holds))
    print(f"| {name} | {len(off):,} | {' | '.join(shares)} | {np.median(width):.0f} |")


def print_scores() -> None:
    print("| Exposures | Number | Within 3 days | Within 10 | In the interval | Its days |")
    print("|---|" + "---:|" * 5)
    sets, totals = every_set(), []
    for number, title in enumerate(("First year", "Second year")):
        own = {
            name: one.take(survey_year(FLOWN.mission, one.start_s) == number)
            for name, one in sets.items()
        }
        for name, one in own.items():
            if len(one.target):
                print_row(f"{title}: {name}", one)
        totals.append(
            (f"**{title}**", Flown(*map(np.concatenate, zip(*own.values(), strict=True))))
        )
        print_row(*totals[-1])
    every = Flown(*map(np.concatenate, zip(*sets.values(), strict=True)))
    for pa_deg in (0, 180):
        print_row(
            f"All at PA {pa_deg}°", every.take(TARGETS.survey_of(every.target) % 2 != pa_deg // 180)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", action="store_true")
    if parser.parse_args().table:
        with tempfile.TemporaryDirectory() as scratch:
            print_waits(Path(scratch))
    print_scores()
