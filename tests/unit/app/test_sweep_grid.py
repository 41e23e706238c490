"""From a sweep's options to its runs, and from outcomes to its table and plot."""

import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from msgspec.structs import fields

from handmade import read_rows
from sps_app.simulation.scenario import Scenario
from sps_app.sweep import table
from sps_app.sweep.grid import sweep_runs
from sps_app.sweep.job import Outcome
from sps_app.sweep.plot import write_plot
from sps_cli.main import run
from sps_common.files.text import InputWarning
from sps_common.model.config import Config

BASE = Scenario(config=Config(), days=761)


def test_every_combination_runs_once():
    varied = ["paper.weight_f=0.7, 0.8,0.80", "limits.margin_deg = 2,3"]
    runs = sweep_runs(BASE, varied, ["paper,lookahead"], ["0,1", "1"], 30)
    scenarios = [one.scenario for one in runs]
    assert [
        (one.config.paper.weight_f, one.config.limits.margin_deg, one.policy, one.seed, one.days)
        for one in scenarios
    ] == [
        (weight, margin, policy, seed, 30)
        for weight in (0.7, 0.8)
        for margin in (2, 3)
        for policy in ("paper", "lookahead")
        for seed in (0, 1)
    ]


def test_values_may_be_times_lists_and_tables():
    stations = '[],[{name = "a, ]", lat_deg = 70, lon_deg = 0}]'
    varied = ["mission.science_start=2026-01-01,2026-032", f"downlink.stations={stations}"]
    scenarios = [one.scenario for one in sweep_runs(BASE, varied, [], [], None)]
    assert [one.config.mission.science_start.month for one in scenarios] == [1, 1, 2, 2]
    assert [one.name for one in scenarios[1].config.downlink.stations] == ["a, ]"]


def test_the_length_of_the_mission_can_be_varied():
    runs = sweep_runs(BASE, ["mission.days=10,20"], [], [], None)
    assert [one.scenario.days for one in runs] == [10, 20]


@pytest.mark.parametrize(
    ("key", "policy", "other"),
    [("paper.weight_f", "paper", "lookahead"), ("lookahead.beam_width", "lookahead", "paper")],
)
def test_varying_a_policys_key_picks_that_policy(key, policy, other):
    assert sweep_runs(BASE, [f"{key}=1"], [], [], None)[0].scenario.policy == policy
    with pytest.warns(InputWarning, match="change nothing"):
        sweep_runs(BASE, [f"{key}=1"], [other], [], None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--vary", "weight_f=0.5"], "did you mean 'paper.weight_f'"),
        (["--vary", "ram=75"], "did you mean 'limits.ram_deg'"),
        (["--vary", "limits.sun=95"], "did you mean 'limits.sun_deg'"),
        (["--vary", "paper.weight_f=0.5,1.5"], "paper.weight_f = 1.5"),
        (["--vary", "paper.weight_f"], "must look like"),
        (["--seed", "0,-1"], "--seed '-1'"),
        (["--policy", "paper,best"], "--policy 'best'"),
        (["--seed", ",".join(map(str, range(10_001)))], "at most 10,000"),
        (["--workers", "0"], "needs --server"),
        (["worker"], "go after `worker`"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_begins(tmp_path, options, cause, capsys, monkeypatch):
    monkeypatch.delenv("SPS_SERVER", raising=False)
    assert run(["sweep", "--out", str(tmp_path / "out"), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_text_from_users_and_workers_stays_text(tmp_path):
    varied = ["downlink.stations=[{name = '$\\bad{$', lat_deg = 70, lon_deg = 0}]"]
    (one,) = sweep_runs(BASE, ["paper.weight_f=0.5", *varied], [], [], None)
    rows = [table.row_of(one, Outcome(error="=1+1\n\x1b[2J"))]
    table.write_csv(tmp_path / "sweep.csv", rows)
    assert read_rows(tmp_path / "sweep.csv")[0]["error"] == "failed: =1+1 \\x1b[2J"
    assert "\x1b" not in "".join(table.text_lines(rows))
    write_plot(tmp_path / "sweep.png", rows, Config().requirements, "title")
    assert imread(tmp_path / "sweep.png").std() > 0


@pytest.mark.parametrize("percents", [(99.51, 99.53), (100, 100), (0, 0.02), (40, 90)])
def test_the_axis_of_completeness_spans_at_least_one_point(tmp_path, monkeypatch, percents):
    drawn, others = [], {one.name: 1 for one in fields(table.Figures) if one.required}
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    rows = [
        table.Row(
            values={"a.b": percent},
            policy="paper",
            seed=0,
            result="pass",
            figures=table.Figures(**others | {"worst_survey_percent": percent}),
        )
        for percent in percents
    ]
    write_plot(tmp_path / "sweep.png", rows, Config().requirements, "title")
    low, high = drawn[0].get_ylim()
    assert low < min(percents) <= max(percents) < high
    assert high - low >= 1
