"""Prints docs/commands.md, the reference of commands, from the help texts of `sps`.

Typer's own generator cuts each summary short, shows Python types, and lists `--help` every time.
"""

import inspect
import re
from collections.abc import Iterator

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from sps_cli.main import app

Command = TyperCommand | TyperGroup
Parameter = TyperArgument | TyperOption

INTRODUCTION = """\
# Commands

`make reference` writes this page from the code. `sps COMMAND --help` prints the same text.

Other pages say [which forms a `TIME` may take](formats.md#times), [how errors are
reported](formats.md#errors), and [what `--state` and `--server`
select](operations.md#where-the-state-lives)."""

# An option, an environment variable or a TOML table in running text.
_CODE = re.compile(r"--[a-z][a-z-]*|\$[A-Z_]+|\[\[[\w.]+\]\]")


def reference() -> str:
    """The whole page, as Markdown."""
    commands = dict(walk("sps", typer.main.get_command(app)))
    index = [
        (f"[`{name}`](#{name.replace(' ', '-')})", paragraphs(command.help)[0])
        for name, command in commands.items()
    ]
    blocks = [INTRODUCTION, table(("Command", "What it does"), index[1:])]
    for name, command in commands.items():
        blocks += section(name, command)
    return "\n\n".join(blocks) + "\n"


def walk(name: str, command: Command) -> Iterator[tuple[str, Command]]:
    """A command and all its visible subcommands, each with its full name."""
    yield name, command
    for word, subcommand in getattr(command, "commands", {}).items():
        if not subcommand.hidden:
            yield from walk(f"{name} {word}", subcommand)


def section(name: str, command: Command) -> list[str]:
    """A command's heading, usage and description, and the table of its arguments and options."""
    parameters = [one for one in command.params if not one.hidden]
    arguments = [one for one in parameters if isinstance(one, TyperArgument)]
    options = [one for one in parameters if isinstance(one, TyperOption)]
    context = typer.Context(command)

    usage = [name, *(label(one, context) for one in arguments)]
    usage += [label(one, context) for one in options if one.required]
    if not all(one.required for one in options):
        usage.append("[OPTIONS]")
    if isinstance(command, TyperGroup):
        usage.append("[COMMAND]" if command.invoke_without_command else "COMMAND")

    blocks = [f"## `{name}`", f"```text\n{' '.join(usage)}\n```", *paragraphs(command.help)]
    if rows := [(f"`{label(one, context)}`", meaning(one)) for one in arguments + options]:
        blocks.append(table(("Argument or option" if arguments else "Option", "Meaning"), rows))
    return blocks


def label(parameter: Parameter, context: typer.Context) -> str:
    """How a parameter is typed, such as `FILE...` or `--out DIR`."""
    if isinstance(parameter, TyperArgument):
        name = parameter.metavar or parameter.name.upper()
        return (name if parameter.required else f"[{name}]") + "..." * (parameter.nargs == -1)
    spelling, _ = parameter.get_help_record(context)
    return spelling.replace("<", "").replace(">", "")


def meaning(parameter: Parameter) -> str:
    """A parameter's help, then its range, and its default or that it is required."""
    sentences = paragraphs(parameter.help)
    if parameter.min is not None and parameter.max is not None:
        sentences.append(f"From {parameter.min} to {parameter.max}.")
    elif parameter.min is not None:
        sentences.append(f"At least {parameter.min}.")
    elif parameter.max is not None:
        sentences.append(f"At most {parameter.max}.")
    if parameter.required:
        sentences.append("Required.")
    elif parameter.default is not None and parameter.default is not False:
        sentences.append(f"Default: {str(parameter.default).removesuffix('.0')}.")
    return " ".join(one if one.endswith((".", "?")) else f"{one}." for one in sentences)


def paragraphs(help_text: str | None) -> list[str]:
    """The paragraphs of a help text, each on one line, with options set as code."""
    parts = inspect.cleandoc(help_text or "").split("`")
    parts[::2] = [_CODE.sub(r"`\g<0>`", outside_code) for outside_code in parts[::2]]
    return [" ".join(one.split()) for one in "`".join(parts).split("\n\n") if one]


def table(headings: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    heading, *lines = (
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in (headings, *rows)
    )
    return "\n".join([heading, "|---|---|", *lines])


if __name__ == "__main__":
    print(reference(), end="")
