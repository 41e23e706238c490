"""The list of commands in a help text has each summary whole."""

import inspect

import pytest
import typer

from sps_cli.main import app, run

ROOT = typer.main.get_command(app)
GROUPS = {"": ROOT} | {name: one for name, one in ROOT.commands.items() if hasattr(one, "commands")}


@pytest.mark.parametrize("group", GROUPS)
def test_no_summary_is_cut_at_80_columns(group, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    assert run([*group.split(), "--help"]) == 0
    listed = capsys.readouterr().out.partition("Commands:")[2]
    assert max(map(len, listed.splitlines())) <= 80
    for name, command in GROUPS[group].commands.items():
        summary = inspect.cleandoc(command.help).partition("\n\n")[0]
        assert "".join(f"{name}{summary}".split()) in "".join(listed.split())
