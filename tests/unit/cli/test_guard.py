"""No command writes over an input, or twice to one file."""

import re
import shutil
from pathlib import Path
from typing import get_type_hints

import pytest
import typer

from released import V2
from sps_cli import uses
from sps_cli.main import app, run

SOURCES = "name,ra,dec\na,10,10\n"
AT = "--ra 10 --dec 10"


def commands(group=app):
    yield from (one.callback for one in group.registered_commands)
    if group.registered_callback:
        yield group.registered_callback.callback
    for one in group.registered_groups:
        yield from commands(one.typer_instance)


@pytest.mark.parametrize("command", list(commands()), ids=lambda command: command.__name__)
def test_every_command_is_guarded_and_every_path_is_marked(command):
    assert command.__code__.co_filename.endswith("guard.py"), "register it before `guard(app)`"
    for name, hint in get_type_hints(command, include_extras=True).items():
        marks = getattr(hint, "__metadata__", ())
        (info,) = [one for one in marks if isinstance(one, typer.models.ParameterInfo)] or [None]
        if "pathlib" in str(hint) or re.search("FILE|DIR|PATH", str(info and info.metavar)):
            found = [one for one in marks if isinstance(one, uses.Use)]
            assert len(found) == 1, f"give `{name}` one of the marks in sps_cli/uses.py"
            if name == "out" or re.search("to write|^(Also w|W)rite", info.help or ""):
                assert found[0].writes is not uses.INPUT.writes, f"`{name}` is an output"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A working folder of inputs, and a function that tells what it holds."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(V2 / "plan", "plans/one")
    shutil.copytree(V2 / "plan", "p")
    for name in ("x.csv", "x.png", "x.tf", "maps/deep_own.fits", "w/sweep.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(SOURCES)
    for name in ("s/secret", "s/jetstream/1.blk", "m/observations.csv", "m/plans/A/plan.csv"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("kept")
    Path("own.toml").write_text('[[deep.fields]]\nname = "own"\nlon_deg = 140\nlat_deg = -35\n')
    Path("special.csv").write_text("name,start,end,ephemeris\na,60902,60903,p/observations.csv\n")
    Path("soft.csv").symlink_to("x.csv")
    Path("hard.csv").hardlink_to("x.csv")
    Path("ahead.csv").symlink_to("new.csv")
    Path("link").symlink_to("p")
    Path("page.html").symlink_to("p/plan.csv")
    Path("page.png").symlink_to("m/report.html")
    return lambda: {one: one.is_file() and one.read_bytes() for one in tmp_path.rglob("*")}


@pytest.mark.parametrize(
    "line",
    [
        "when --sources x.csv --missing x.csv",
        "when --sources x.csv --missing soft.csv",
        "when --sources soft.csv --out x.csv",
        "when --sources x.csv --missing hard.csv",
        "when --sources x.csv --missing absent/../x.csv",
        "when --ephemeris x.png --plot x.png",
        f"when {AT} --config own.toml --missing own.toml",
        f"when p {AT} --out p/observations.csv",
        f"when p {AT} --out link/plan.csv",
        f"when p/plan.csv {AT} --missing p/steps.jsonl",
        f"when plans {AT} --missing plans/one/plan.json",
        f"when m {AT} --out m/plans/A/plan.csv",
        f"when {AT} --state s --missing s/jetstream/new.csv",
        "targets --deep-targets x.csv --out x.csv",
        "targets --all-sky-targets x.png --plot x.png",
        "export p --out p/config.toml --format aem",
        "export p --config x.tf --out x.bc",
        "report p --out page.html",
        "assess maps/deep_own.fits --config own.toml --out maps",
        "plan --config p/config.toml --out p",
        "plan --special special.csv --out link",
        "plan --state s --out s/jetstream",
        "fetch A --state s --out s/jetstream/a",
        "release A --state s --out s/jetstream",
        "backup s/secret --state s",
        "coverage export s/jetstream/1.blk --state s",
        "coverage export s/flight-rules.toml --state s",
        "simulate --from m --out m --overwrite",
        "simulate --outages m/plans/A/plan.csv --out m --overwrite",
        "simulate --from s --out s/jetstream",
        "sweep --outages w/sweep.csv --out w --overwrite",
    ],
)
def test_an_input_is_never_written_over(files, capsys, line):
    before = files()
    assert run(line.split()) == 2
    assert "would write over an input" in capsys.readouterr().err
    assert files() == before


@pytest.mark.parametrize(
    "line",
    [
        f"when {AT} --out new.csv --missing new.csv",
        f"when {AT} --out new.csv --missing ahead.csv",
        f"when {AT} --out x.csv --missing hard.csv",
        f"when {AT} --out new.csv --missing new.csv/a.csv",
        "targets --out new.png --plot p/../new.png",
        "report m --picture page.png",
    ],
)
def test_no_file_is_written_twice(files, capsys, line):
    before = files()
    assert run(line.split()) == 2
    assert "would both write here" in capsys.readouterr().err
    assert files() == before


def test_the_refusal_names_the_file_and_both_options(files, capsys):
    run(["when", "--sources", "x.csv", "--missing", "soft.csv"])
    said = "soft.csv: --missing would write over an input, from --sources (x.csv);"
    assert said in capsys.readouterr().err


def test_other_names_in_an_input_folder_and_devices_are_free(files):
    for _ in range(2):
        assert run(f"when p {AT} --out p/seen.csv --missing /dev/null".split()) == 0
    assert Path("p/seen.csv").is_file()


@pytest.mark.parametrize(
    ("line", "first_work"),
    [
        ("report p", "sps_app.report.write_report"),
        ("report p link/plan.csv", "sps_app.report.write_report"),
        ("report p --out p/report.html", "sps_app.report.write_report"),
        ("assess maps/deep_own.fits --out maps", "sps_app.checks.assess_paths"),
        ("plan --state s --out s --outages none", "sps_cli.files.plan_into_folder"),
        ("plan --orbit nominal --out nominal", "sps_cli.files.plan_into_folder"),
        ("backup s/backup.zip --state s", "sps_cli.files.save_backup"),
        ("simulate --from m --out m/forecast", "sps_app.simulation.setup.read_scenario"),
        (
            "simulate --config own.toml --out m --overwrite",
            "sps_app.simulation.setup.read_scenario",
        ),
    ],
)
def test_a_command_that_harms_no_input_starts(files, monkeypatch, line, first_work):
    def started(*_, **__):
        raise typer.Exit(77)

    monkeypatch.setattr(first_work, started)
    assert run(line.split()) == 77
