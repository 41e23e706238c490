"""An exported table says how far each exposure has got, and when that last changed."""

import asyncio
import json
import os
import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.io import votable
from astropy.table import Table
from astropy.time import Time
from mocpy import MOC

from detectors import axes_of, held_and_extra, random_points, seen
from released import V2
from sps_cli.main import run

TICK = 1e-3 / 86400


def test_the_columns_have_the_standards_units_ucds_and_utypes(tmp_path):
    assert run(["export", str(V2 / "plan"), "--out", str(tmp_path / "a.vot")]) == 0
    table = votable.parse_single_table(tmp_path / "a.vot")
    found = {one.name: (str(one.unit or ""), one.ucd, one.utype) for one in table.fields}
    assert table.utype == "ivo://ivoa.net/std/obsloctap#table-1.0"
    assert found["t_planning"] == ("d", None, None)
    assert found["execution_status"] == ("", None, None)
    assert found["t_min"] == (
        "d", "time.start;obs.exposure", "Char.TimeAxis.Coverage.Bounds.Limits.StartTime"
    )  # fmt: skip
    assert found["s_dec"] == (
        "deg", "pos.eq.dec", "Char.SpatialAxis.Coverage.Location.Coord.Position2D.Value2.C2"
    )  # fmt: skip
    assert sum(utype is not None for *_, utype in found.values()) == 21


@pytest.mark.parametrize(
    ("notes", "status"),
    [({}, "Scheduled"), ({"dry_run": True}, "Planned"), ({"candidate": "held"}, "Planned")],
)
def test_a_folders_rows_date_from_when_it_was_written(tmp_path, notes, status):
    folder = shutil.copytree(V2 / "plan", tmp_path / "plan")
    saved = json.loads((folder / "plan.json").read_text())
    (folder / "plan.json").write_text(json.dumps(saved | notes))
    os.utime(folder / "plan.csv", (0, Time("2025-08-10T06:00").unix))
    assert run(["export", str(folder), "--out", str(tmp_path / "a.fits")]) == 0
    table = Table.read(tmp_path / "a.fits")
    assert (set(table["execution_status"]), set(table["t_planning"])) == ({status}, {60897.25})


async def test_a_deployments_rows_follow_what_is_reported(system, connected, tmp_path):
    async def sps(*arguments):
        words = [*map(str, arguments), "--server", system.url("planner")]
        assert await asyncio.to_thread(run, words) == 0

    async def exported(*more):
        await sps("export", *more, "--out", tmp_path / "a.ecsv")
        return Table.read(tmp_path / "a.ecsv")

    def changed_since(moment, table):
        return table[table["t_planning"] > moment.mjd - TICK]

    began = Time.now()
    plan = await connected.request(start="2025-08-15", days=2 * u.hour, timeout_s=2 * u.min)
    made, first = Time.now(), await exported()
    assert set(first["execution_status"]) == {"Scheduled"}
    assert (len(changed_since(began, first)), len(changed_since(made, first))) == (len(first), 0)
    assert plan.table()["t_planning"].tolist() == first["t_planning"].tolist()

    for kind in ("dry_run", "hold"):
        trial = await connected.request(days=20 * u.min, request_id=kind, **{kind: True})
        trial.write(tmp_path / kind)
        assert run(["export", str(tmp_path / kind), "--out", str(tmp_path / "b.ecsv")]) == 0
        for table in (trial.table(), await exported(kind), Table.read(tmp_path / "b.ecsv")):
            assert set(table["execution_status"]) == {"Planned"}
    assert (await exported())["t_planning"].tolist() == first["t_planning"].tolist()

    ids, starts = first["obs_id"].tolist(), Time(first["t_min"], format="mjd")
    async with system.client("pipeline") as pipeline:
        await pipeline.flag([ids[2]])
    await connected.outage([(starts[5] + 10 * u.s, starts[6] + 10 * u.s)])
    changed = changed_since(made, await exported())
    assert changed["obs_id"].tolist() == [*ids[:3], *ids[5:7]]
    assert changed["execution_status"].tolist() == ["Performed"] * 3 + ["Aborted"] * 2
    assert (changed["status"][2], changed["origin"][2]) == ("glitch", "flown")

    reported = Time.now()
    replan = await connected.request(replan=True, start="2025-08-15T01:00")
    every, in_force = await exported("--superseded"), await exported()
    gone = every[every["execution_status"] == "Unscheduled"]
    assert gone["obs_id"].tolist() == [one for one in ids if one not in in_force["obs_id"]] != []
    assert set(changed_since(reported, every)["obs_id"]) == {
        *gone["obs_id"], *replan.table()["obs_id"]
    }  # fmt: skip

    await sps("export", "--moc", tmp_path / "a.fits")
    taken, points = in_force[in_force["execution_status"] != "Aborted"], random_points(100_000)
    is_seen = seen(points, axes_of(taken["lon_deg"], taken["lat_deg"], taken["pa_deg"]))
    held, extra = held_and_extra(MOC.from_fits(tmp_path / "a.fits"), points, is_seen)
    assert (held > 0.99, extra < 0.08) == (True, True)

    await sps("passes", "--out", tmp_path / "wanted.vot")
    assert Table.read(tmp_path / "wanted.vot").colnames == ["station", "start_utc", "end_utc"]
    answer = await connected.telemetry(
        starts[0], attitude=[0.5, 0.1, 0] * u.rad, recorder_gbit=2000 * u.Mbit
    )
    assert answer.outcome == "applied"
    await sps("coverage", "export", tmp_path / "kept.json")
    (said,) = json.loads((tmp_path / "kept.json").read_text())["facts"]["telemetry"]
    assert said["value"]["recorder_gbit"] == 2
    assert said["value"]["attitude"]["lon_deg"] == pytest.approx(np.degrees(0.5))
