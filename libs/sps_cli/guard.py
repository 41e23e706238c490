"""The one check, before any command starts, that it writes over no input and misnames no file."""

from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, get_type_hints

import typer

from sps_cli.uses import Use
from sps_common.files.overwrites import Named, check_overwrites


def guard(app: typer.Typer) -> None:
    """Put the check before every command of `app`, and of the groups in it."""
    for one in (*app.registered_commands, app.registered_callback):
        if one and one.callback:
            one.callback = _guarded(one.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            guard(group.typer_instance)


def _guarded(command: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(command)
    def checked(**given: Any) -> Any:
        paths = list(_paths(command, given))
        # One option may name a folder twice, which is still one write.
        outputs = dict.fromkeys(
            Named(file, flag) for path, flag, use in paths for file in use.writes(path, given)
        )
        inputs = (Named(file, flag) for path, flag, use in paths for file in use.reads(path, given))
        check_overwrites(outputs, inputs)
        for path, _, use in paths:
            use.check_name(path)
        return command(**given)

    return checked


def _paths(
    command: Callable[..., Any], given: Mapping[str, Any]
) -> Iterator[tuple[Path, str, Use]]:
    """Each path that is given, with the option that gives it and what the command does with it."""
    for name, hint in get_type_hints(command, include_extras=True).items():
        marks = getattr(hint, "__metadata__", ())
        for use in (one for one in marks if isinstance(one, Use) and given.get(name)):
            for path in given[name] if isinstance(given[name], list) else [given[name]]:
                yield Path(path), _flag(marks) or f"the argument {path}", use


def _flag(marks: tuple[object, ...]) -> str | None:
    # In an annotation, typer holds an option's first flag as its default.
    flags = (one.default for one in marks if isinstance(one, typer.models.OptionInfo))
    return next((one for one in flags if isinstance(one, str)), None)
