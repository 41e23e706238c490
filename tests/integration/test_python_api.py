"""`import sps`, against the command line and its own page of the manual."""

import json
import re
import warnings
from datetime import datetime
from pathlib import Path

import matplotlib
import msgspec
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable
from astropy.time import Time

import orbit_files
import sps
from sps_cli.main import run
from sps_common.files.text import InputWarning

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


@pytest.fixture(scope="module")
def short():
    return sps.plan(days=0.1, policy="paper")


@pytest.mark.pictures
async def test_the_manuals_examples_run_inside_an_event_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, style = {}, matplotlib.rcParams.copy()
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(example, names)
    assert names["strict"].files == (names["first"].plan_id, "out/second/plan.csv")
    assert len(names["table"]) == sum(len(step.exposures) for step in names["second"].steps)
    assert names["table"]["s_ra"].unit == "deg"
    assert matplotlib.rcParams["font.size"] == style["font.size"]
    assert all(f"sps.{name}" in PAGE.read_text() for name in sps.__all__)


@pytest.mark.pictures
def test_a_chain_of_plans_has_the_bytes_and_figures_of_the_commands(tmp_path, capsys, monkeypatch):
    def command(*arguments):
        assert run([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.delenv("SPS_SERVER", raising=False)
    orbit, outages = tmp_path / "orbit.tle", tmp_path / "outages.csv"
    orbit.write_text(orbit_files.tle())
    outages.write_text("start_utc,end_utc\n2025-08-15T06:00,2025-08-15T06:30\n")
    options = ["--orbit", orbit, "--outages", outages, "--seed", 4, "--policy", "lookahead"]
    options += ["--days", 0.2, "--state", tmp_path / "state"]
    command("plan", "--out", tmp_path / "first", "--start", "2025-08-15", *options)
    command("plan", "--out", tmp_path / "second", *options)

    first = sps.plan(start="2025-08-15", days=0.2, orbit=orbit, seed=4, policy="lookahead")
    second = sps.plan(after=first, days=0.2, outages=outages)
    assert second.write(tmp_path / "ours").ok
    for theirs in (tmp_path / "second").iterdir():
        assert (tmp_path / "ours" / theirs.name).read_bytes() == theirs.read_bytes(), theirs.name

    folders = tmp_path / "first", tmp_path / "second"
    for name, ours in (
        ("verify", sps.verify(first, second, orbit=orbit)),
        ("assess", sps.assess(first, second)),
    ):
        theirs = command(name, *folders, *(["--orbit", orbit] if name == "verify" else []))
        assert json.loads(msgspec.json.encode(ours)) | {"files": 0} == theirs | {"files": 0}


def test_following_a_plan_does_not_change_it(short):
    once, twice = (sps.plan(after=short, days=0.1) for _ in range(2))
    assert once.steps == twice.steps
    third = sps.plan(after=once, days=0.1)
    assert len({short.plan_id, once.plan_id, third.plan_id}) == 3
    assert sps.verify(short, once, third).ok


def test_writing_names_what_an_earlier_plan_left_in_the_folder(short, tmp_path):
    with warnings.catch_warnings(action="error", category=InputWarning):
        short.write(tmp_path)
        short.write(tmp_path)
    assert run(["export", str(tmp_path), "--out", str(tmp_path / "old.aem")]) == 0
    (tmp_path / "maps").mkdir()
    with pytest.warns(InputWarning, match=r"not from this plan: maps, old\.aem$"):
        sps.plan(days=0.05).write(tmp_path)
    assert (tmp_path / "old.aem").exists()


@pytest.mark.parametrize(
    "start",
    [
        datetime(2025, 8, 15, 12),
        datetime.fromisoformat("2025-08-15T14:00+02:00"),
        Time("2025-08-15T12:00:37", scale="tai"),
    ],
)
def test_times_and_numbers_come_as_a_notebook_has_them(start):
    changes = {"limits.margin_deg": np.float64(3)}
    made = sps.plan(start=start, days=np.float32(0.03125), seed=np.int64(1), config=changes)
    assert (made.start_utc, made.end_utc) == ("2025-08-15T12:00:00Z", "2025-08-15T12:45:00Z")
    assert made.config.limits.margin_deg == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: sps.plan(days=32), "31 days"),
        (lambda _: sps.plan(policy="best"), "paper, lookahead"),
        (lambda _: sps.plan(seed=-1), "seed"),
        (lambda _: sps.plan(start="1/2/2025"), "1/2/2025"),
        (lambda _: sps.plan(orbit="absent.tle"), "absent.tle: no such file"),
        (lambda _: sps.plan(config={"limits.margin": 3}), "margin_deg"),
        (lambda _: sps.plan(after="out/week"), "a plan that sps.plan returned"),
        (lambda made: sps.plan(after=made, start=made.start_utc), "overlaps"),
        (lambda _: sps.verify(), "at least one"),
        (lambda made: sps.assess([made]), "not a list"),
        (lambda made: made.write(PAGE), "cannot be used as a folder"),
    ],
)
def test_bad_input_names_its_cause(short, call, cause):
    with pytest.raises(sps.InputError, match=cause):
        call(short)


def test_settings_carry_over_and_a_join_that_is_unsafe_is_refused(tmp_path):
    orbit, outages = tmp_path / "orbit.tle", tmp_path / "outages.csv"
    orbit.write_text(orbit_files.tle())
    outages.write_text("start_utc,end_utc\n2025-08-15T01:00,2025-08-15T06:00\n")
    first = sps.plan(start="2025-08-15", days=0.05, orbit=orbit, outages=outages)
    second = sps.plan(after=first, days=0.05)
    assert second.basis.predict == first.basis.predict
    assert not any(step.exposures for step in second.steps)
    assert any(step.exposures for step in sps.plan(after=first, days=0.05, outages="none").steps)
    assert (
        sps.plan(after=first, start="2025-09-20", days=0.05, orbit="nominal").basis.predict.digest
        is None
    )
    orbit.write_text(orbit_files.tle(anomaly=230))
    with pytest.raises(sps.PlanningError, match="zenith"):
        sps.plan(after=first, days=0.05, orbit=orbit)


def test_a_masked_position_or_time_is_refused():
    table = QTable({"ra": MaskedColumn([10.0, 20.0], mask=[False, True], unit="deg")})
    with pytest.raises(sps.InputError, match="masked"):
        sps.when(SkyCoord(table["ra"], table["ra"]))
    times = Time(["2025-08-15", "2025-08-16"])
    times[1] = np.ma.masked
    with pytest.raises(sps.InputError, match="masked"):
        sps.plan(start=times[1], days=0.01)
