"""Picking up a flown survey: import it, take the pipeline's word, plan on and forecast."""

import json

import pytest

import orbit_files
from archive_tables import write_archive
from handmade import read_rows
from released import V1, unpack_store
from sps_cli.main import run
from sps_common.files.config_file import load_config
from sps_common.files.observations import read_observations
from sps_common.model.versions import FLOWN


@pytest.fixture
def sps(capsys):
    def call(*arguments, status=0):
        assert run([*map(str, arguments), "--json"]) == status, capsys.readouterr()
        out, call.said = capsys.readouterr()
        return json.loads(out)

    return call


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """The first four days of a mission, and the archive's table of them."""
    folder = tmp_path_factory.mktemp("flown")
    assert run(["simulate", "--out", str(folder), "--days", "4", "--write-plans"]) == 0
    listed = read_observations(folder / "observations.csv", FLOWN)
    write_archive(folder / "archive.csv", listed[listed.good], missing=0.01)
    return folder, listed[listed.good]


def test_a_simulation_follows_the_missions_half_weeks(flown):
    plans = sorted(flown[0].glob("plans/*/plan.csv"))
    starts = [(path.parent.name, read_rows(path)[0]["time"][:14]) for path in plans]
    assert starts == [("2025W18_1A", "2025-121T00:00"), ("2025W18_2A", "2025-121T12:00")]


def test_a_forecast_from_an_archive_table_goes_on_from_it_and_tells_them_apart(
    sps, flown, tmp_path
):
    folder, listed = flown
    summary = sps("simulate", "--from", folder / "archive.csv", "--days", 2, "--out", tmp_path)
    assert summary["forecast"] == {"source": "archive.csv", "flown": len(listed), "planned": 0}
    rows = read_rows(tmp_path / "observations.csv")
    before, after = rows[: len(listed)], rows[len(listed) :]
    assert ({row["origin"] for row in before}, {row["origin"] for row in after}) == (
        {"flown"},
        {"forecast"},
    )
    assert [row["obs_id"] for row in before] == listed.obs_id.tolist()
    assert [row["kind"] for row in before] == listed.program.tolist()
    done = [int(row["target"]) for row in before if row["survey"]]
    assert done == listed.target[listed.survey > 0].tolist()
    again = [row for row in after if row["survey"] and int(row["target"]) in set(done)]
    assert len(again) < 0.01 * len(after)

    assessed = sps("assess", tmp_path)
    assert f"this is a forecast, of {len(after):,} exposures" in assessed["notes"][0]
    sps("report", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Flown and forecast" in page
    assert f">{int((listed.survey == 1).sum()):,}<" in page


def test_kept_coverage_takes_a_report_and_a_period_and_is_forecast_on_its_predict(
    sps, flown, tmp_path
):
    (folder, listed), state = flown, ("--state", tmp_path / "state")
    imported = sps("coverage", "import", folder / "archive.csv", *state)["imported"]
    assert imported["on_target"] == (listed.program != "deep_south").sum()
    assert imported["near_target"] == imported["unmatched_all_sky"] == 0

    bad, fine = listed.obs_id[listed.survey > 0][:2].tolist()
    entries = {bad: {"survey_plan_indicator": False}, fine: {"survey_plan_indicator": True}}
    (tmp_path / "odir.json").write_text(json.dumps({"observations": entries}, indent=1), "utf-16")
    flagged = sps("glitch", "--file", tmp_path / "odir.json", "--reason", "<b>trail</b>", *state)
    assert (flagged["applied"], flagged["passed"]) == ([bad], 1)

    (tmp_path / "orbit.tle").write_text(orbit_files.tle())
    (tmp_path / "fresh.toml").write_text("orbit.max_element_age_days = 4")
    options = ("--period", "2025W33_2", "--orbit", tmp_path / "orbit.tle", *state)
    planned = sps("plan", *options, "--config", tmp_path / "fresh.toml", "--out", tmp_path / "plan")
    assert (planned["plan_id"], planned["end_utc"]) == ("2025W33_2A", "2025-08-18T00:00:00Z")

    ahead = ("simulate", "--from", state[1], "--days", 1.5, "--write-plans", "--out")
    summary = sps(*ahead, tmp_path / "cores")
    assert summary["nominal_from_utc"].startswith("2025-08-19T02:2")
    assert "a fitted nominal orbit" in sps.said
    assert summary["forecast"]["planned"] == planned["summary"]["good_exposures"]
    assert summary["forecast"]["flown"] == len(listed) - 1
    assert sps("verify", tmp_path / "plan", tmp_path / "cores" / "plans")["ok"]
    sps(*ahead, tmp_path / "bus", "--bus")
    for name in ("observations.csv", "summary.json"):
        assert (tmp_path / "bus" / name).read_bytes() == (tmp_path / "cores" / name).read_bytes()
    kept = sps("coverage", "show", *state)
    assert (kept["end_utc"], kept["glitch_reasons"]) == (planned["end_utc"], {"<b>trail</b>": 1})


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (
            '{"observations": {\n"a": {"survey_plan_indicator": 0}}}',
            "line 2: exposure 'a': Expected `bool`",
        ),
        ('{"observations": {"a": {}}}', "missing required field `survey_plan_indicator`"),
        ('{"obs": []}', "not a report of the pipeline"),
    ],
)
def test_a_bad_report_is_refused_whole(sps, tmp_path, entry, cause):
    (tmp_path / "odir.json").write_text(entry)
    refusal = sps("glitch", "--file", tmp_path / "odir.json", "--state", tmp_path, status=2)
    assert cause in refusal["error"]["message"]


def test_a_forecast_that_cannot_start_says_why(sps, flown, tmp_path):
    def cause(*options):
        given = ("--from", flown[0], "--out", tmp_path / "out", *options)
        return sps("simulate", *given, status=2)["error"]["message"]

    assert "before the coverage ends" in cause("--start", "2025-05-02")
    assert "give --days" in cause("--start", "2027-06-01")
    (tmp_path / "new.toml").write_text("version = 2")
    other_version = cause("--from", V1 / "coverage.json.gz", "--config", tmp_path / "new.toml")
    assert "of version 2, and the coverage so far is of version 1" in other_version
    assert not (tmp_path / "out").exists()


def test_coverage_of_version_1_goes_on_with_its_own_list(sps, tmp_path):
    unpack_store(V1, state := tmp_path / "state")
    (tmp_path / "wide.toml").write_text("limits.margin_deg = 2.01")
    (tmp_path / "new.toml").write_text("version = 2")
    options = ("plan", "--state", state, "--days", 0.05, "--out", tmp_path / "plan", "--config")
    assert "of version 2" in sps(*options, tmp_path / "new.toml", status=2)["error"]["message"]
    sps(*options, tmp_path / "wide.toml")
    sps("simulate", "--from", V1 / "coverage.json.gz", "--days", 0.1, "--out", tmp_path / "ahead")
    for folder in (tmp_path / "plan", tmp_path / "ahead"):
        assert load_config(folder / "config.toml").version == 1
    assert sps("verify", tmp_path / "plan")["ok"]
    stored = read_observations(V1 / "observations.csv", load_config(V1 / "config.toml"))
    assert [
        int(row["target"]) for row in read_rows(tmp_path / "ahead" / "observations.csv")[:26]
    ] == stored.target.tolist()


def test_a_whole_list_of_ones_own_travels_over_the_bus(sps, tmp_path):
    sps("targets", "--survey", 2, "--out", tmp_path / "list.csv")
    rows = (tmp_path / "list.csv").read_text().splitlines()
    (tmp_path / "list.csv").write_text("\n".join([rows[0], *rows[1::5]]))
    options = (
        "--all-sky-targets",
        tmp_path / "list.csv",
        "--days",
        0.1,
        "--out",
        tmp_path / "plan",
    )
    assert sps("plan", *options)["ok"]
    numbers = [
        int(row["target"])
        for row in read_rows(tmp_path / "plan" / "observations.csv")
        if row["survey"]
    ]
    assert numbers
    assert set(numbers) <= {int(row.split(",")[0]) for row in rows[1::5]}
