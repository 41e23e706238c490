"""The third survey year and the mission's northern tiles, through the commands."""

import json

from handmade import read_rows
from released import V2
from sps_cli.main import run


def test_a_plan_on_older_coverage_keeps_its_tile_and_is_of_surveys_5_and_6(tmp_path, capsys):
    state, out = ["--state", str(tmp_path / "state")], tmp_path / "plan"
    (tmp_path / "own.toml").write_text("limits.margin_deg = 2.5\n")
    assert run(["coverage", "import", str(V2 / "coverage.json.gz"), *state]) == 0
    options = ["--start", "2027-07-01", "--days", "0.1", "--policy", "paper", "--out", str(out)]
    assert run(["plan", *options, "--config", str(tmp_path / "own.toml"), *state]) == 0
    assert "sps archive sync" in capsys.readouterr().out
    rows = read_rows(out / "observations.csv")
    assert {row["survey"] for row in rows} == {"", "5", "6"}
    assert {int(row["target"]) // 1000 for row in rows if row["kind"] == "deep_north"} == {2000}

    row = next(row for row in rows if row["survey"] == "5")
    question = ["--target", f"SPS_{row['target']}_S56", "--time", row["start_utc"], "--json"]
    assert run(["explain", str(out), *question]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["target_list"], answer["planned"][0]["obs_id"]) == ("Survey 5", row["obs_id"])


def test_explain_tells_when_a_northern_tile_has_its_turn(tmp_path, capsys):
    assert run(["plan", "--start", "2025-12-22", "--days", "0.05", "--out", str(tmp_path)]) == 0

    def answer(tile, row):
        capsys.readouterr()
        question = ["--target", str(142_664 + 99 * tile + 33 + row), "--time", "2025-12-22T00:30"]
        assert run(["explain", str(tmp_path), *question, "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        return {one["code"] for one in found["causes"]} & {"other_tile", "outer_row"}, found

    assert answer(51, 32)[0] == {"outer_row"}
    codes, found = answer(55, 16)
    assert codes == {"other_tile"}
    # Tile 55 has its turn once the Sun has passed 276.7°, on 28 December.
    assert "2025-12-28" <= found["next_usable"]["start_utc"] < "2025-12-30"
