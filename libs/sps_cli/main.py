"""The `sps` command: its subcommands, and how every failure reaches the user."""

import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from copy import copy
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sps_cli.commands.archive import archive
from sps_cli.commands.assess import assess
from sps_cli.commands.autoplan import autoplan
from sps_cli.commands.config import config
from sps_cli.commands.console import console
from sps_cli.commands.coverage import coverage
from sps_cli.commands.diff import diff
from sps_cli.commands.explain import explain
from sps_cli.commands.export import export
from sps_cli.commands.facts import log, passes, predict, telemetry
from sps_cli.commands.glitch import glitch
from sps_cli.commands.plan import plan
from sps_cli.commands.plans import cancel, fetch, plans, release, uplinked
from sps_cli.commands.report import report
from sps_cli.commands.serve import serve
from sps_cli.commands.simulate import simulate
from sps_cli.commands.special import special
from sps_cli.commands.store import backup, monitor, restore, status
from sps_cli.commands.sweep import sweep
from sps_cli.commands.targets import targets
from sps_cli.commands.up import up
from sps_cli.commands.verify import verify
from sps_cli.commands.watch import watch
from sps_cli.commands.when import when
from sps_cli.guard import guard
from sps_cli.start_up import end_process, own_process
from sps_common.errors import ArgumentError, InputError, SpsError
from sps_common.files.text import InputWarning, printable

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_BROKEN_PIPE = 1, 2, 130, 141


class _Group(TyperGroup):
    """A group whose help wraps the summary of each command, where typer would cut it short."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for command in self.commands.values():
            command.short_help = " ".join((command.help or "").split("\n\n")[0].split())
        super().format_commands(ctx, formatter)


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
# In the order of the help.
for _command in (
    *(plan, autoplan, plans, fetch, release, cancel, uplinked, predict, passes, telemetry, log),
    *(verify, diff, simulate, assess, report, explain, when, export),
    *(up, serve, console, watch, status, backup, restore, monitor, glitch, targets, config),
):
    app.command()(_command)
_GROUPS = {"archive": archive, "coverage": coverage, "special": special, "sweep": sweep}
for _name, _group in _GROUPS.items():
    app.add_typer(_group, name=_name, cls=_Group)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"sps {version('spherex-sps')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan, verify and assess SPHEREx surveys.

    Exit status: 0 success, 1 violations or a failed plan, 2 bad input.
    """


guard(app)


def _narrowed(names: Sequence[str]) -> typer.Typer:
    """`app` with only the named subcommands, if it has any, since typer builds all that it has."""
    narrow = copy(app)
    narrow.registered_commands = [
        one for one in app.registered_commands if one.callback and one.callback.__name__ in names
    ]
    narrow.registered_groups = [one for one in app.registered_groups if one.name in names]
    return narrow if narrow.registered_commands or narrow.registered_groups else app


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    as_json = "--json" in arguments
    command = typer.main.get_command(_narrowed(arguments[:1]))
    try:
        with command.make_context("sps", list(arguments) or ["--help"]) as context:
            command.invoke(context)
        sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain of the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except (KeyboardInterrupt, typer.Abort):
        return _report(EXIT_INTERRUPTED, "interrupted", "interrupted", as_json)
    except Exception as error:
        return _report_error(error, as_json)
    return 0


def _report_error(error: Exception, as_json: bool) -> int:
    while isinstance(error, ExceptionGroup):  # as raised by a task group
        error = error.exceptions[0]
    if isinstance(error, ArgumentError):
        error = InputError(_as_flags(error.cause), error.source and _as_flags(error.source))
    if isinstance(error, InputError):
        place = {"file": error.source, "line": error.line}
        return _report(EXIT_BAD_INPUT, "bad_input", str(error), as_json, **place)
    if isinstance(error, typer.TyperException):
        path = getattr(getattr(error, "ctx", None), "command_path", "sps")
        message = f"{error.format_message()} (see `{path} --help`)"
        return _report(EXIT_BAD_INPUT, "bad_input", message, as_json)
    if isinstance(error, SpsError | OSError):
        details = error.details() if isinstance(error, SpsError) else {}
        return _report(EXIT_FAILED, "failed", str(error), as_json, **details)
    if os.environ.get("SPS_DEBUG"):
        raise error
    message = f"a fault in sps itself: {error!r} (set SPS_DEBUG=1 for the traceback)"
    return _report(EXIT_FAILED, "internal", message, as_json)


def _as_flags(text: str) -> str:
    return re.sub(r"`(\w+?)(?:_s)?`", lambda name: "--" + name[1].replace("_", "-"), text)


def _report(status: int, kind: str, message: str, as_json: bool, **place: object) -> int:
    typer.echo(f"error: {printable(message)}", err=True)
    if as_json:
        details = {"kind": kind, "message": message, "file": None, "line": None, **place}
        typer.echo(json.dumps({"ok": False, "error": details}))
    return status


def main() -> None:
    warnings.simplefilter("default", InputWarning)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {printable(str(message))}\n"
    own_process(run, sys.argv[1:])
    end_process(run(sys.argv[1:]))
