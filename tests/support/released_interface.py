"""What a release offered to programs, read from its own commit, and what of that is missing now.

As a script it prints the commands and options of whichever `sps_cli` is on the path.
"""

import ast
import gc
import inspect
import json
import os
import sys
import traceback
from importlib import import_module

_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
_LIBRARIES = (
    "astropy.table", "jinja2", "matplotlib.figure", "msgspec", "nats", "numba", "prometheus_client",
    "spiceypy", "structlog", "typer", "uvloop",
)  # fmt: skip


def modules_in(tree):
    """Each module's public names. A function has its arguments, and a class its public members."""
    found = {}
    for path in sorted([*tree.glob("libs/**/*.py"), *tree.glob("services/**/*.py")]):
        parts = path.with_suffix("").relative_to(tree).parts[1:]
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        if not parts[-1].startswith("_"):
            found[".".join(parts)] = _names(ast.parse(path.read_text()).body)
    # The package `sps` gives names that its private modules define.
    for path in tree.glob("libs/sps/_[a-z]*.py"):
        names = _names(ast.parse(path.read_text()).body)
        found["sps"] |= {name: names[name] for name in found["sps"] if name in names}
    return found


def _names(body, in_class=False):
    names = {}
    for node in body:
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                is_plain = "property" not in " ".join(map(ast.unparse, node.decorator_list))
                names[node.name] = _arguments(node) if is_plain else None
            case ast.ClassDef():
                names[node.name] = {"members": _names(node.body, in_class=True)}
            case ast.AnnAssign(target=ast.Name(id=name)):
                names[name] = "field" if in_class else None
            case ast.Assign(targets=[ast.Name(id="__all__")]):
                names |= dict.fromkeys(set(ast.literal_eval(node.value)) - set(names))
            case ast.Assign(targets=targets):
                every = (one for target in targets for one in ast.walk(target))
                stored = (one for one in every if isinstance(getattr(one, "ctx", 0), ast.Store))
                names |= {one.id: None for one in stored if isinstance(one, ast.Name)}
            case ast.ImportFrom(names=imported):
                names |= {one.name: None for one in imported if one.asname == one.name}
    return {name: one for name, one in names.items() if name[0] != "_" or name == "__init__"}


def _arguments(function):
    given = function.args
    positional = [one.arg for one in (*given.posonlyargs, *given.args)]
    keywords = dict(zip((one.arg for one in given.kwonlyargs), given.kw_defaults, strict=True))
    required = positional[: len(positional) - len(given.defaults)]
    required += [name for name, default in keywords.items() if default is None]
    return {
        "positional": [one for one in positional if one not in ("self", "cls")],
        "keywords": list(keywords),
        "required": required,
        "is_async": isinstance(function, ast.AsyncFunctionDef),
    }


def missing_from(holder, names, where):
    """Each way in which a module or class no longer offers `names`."""
    for name, then in names.items():
        fields = getattr(holder, "__dataclass_fields__", ())
        if then == "field" and (name in fields or name in getattr(holder, "__annotations__", ())):
            continue
        if not hasattr(holder, name):
            yield f"{where}.{name} is gone"
        elif isinstance(then, dict) and "members" in then:
            yield from missing_from(getattr(holder, name), then["members"], f"{where}.{name}")
        elif isinstance(then, dict) and not _takes(getattr(holder, name), **then):
            yield f"{where}.{name} no longer takes {then}"


def _takes(function, positional, keywords, required, is_async):
    """Whether every call that could be made then can be made now."""
    now = dict(list(inspect.signature(function).parameters.items())["self" in required :])
    places = [name for name, one in now.items() if one.kind in _POSITIONAL]
    plain = [one for one in now.values() if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    takes_any = any(one.kind == one.VAR_KEYWORD for one in now.values())
    function = inspect.unwrap(function)
    is_wrapper = any(one.kind == one.VAR_POSITIONAL for one in now.values())
    return (
        (is_wrapper or places[: len(positional)] == positional)
        and (takes_any or set(keywords) <= set(now))
        and all(one.name in required for one in plain if one.default is one.empty)
        and is_async
        == (inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function))
    )


def check_apart(groups):
    """Print what is missing. Each group of modules is imported by a process with none of SPS."""
    gc.disable()  # a collection would have each child copy all of its parent's memory
    for library in _LIBRARIES:
        import_module(library)  # so that each child need not
    assert not [name for name in sys.modules if name.startswith("sps")]
    for group in groups:
        if not (child := os.fork()):
            try:
                for module, names in group.items():
                    for fault in missing_from(import_module(module), names, module):
                        print(fault)
            except BaseException:
                print(traceback.format_exc(-2))
            sys.stdout.flush()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0


def command_lines(command, path="sps"):
    """Every command, and every argument and spelling of an option, with whether it is required."""
    found = {path: False}
    for place, one in enumerate(p for p in command.params if p.param_type_name == "argument"):
        found[f"{path} <argument {place}>"] = one.required
    for one in (p for p in command.params if p.param_type_name == "option"):
        takes = "" if one.is_flag else " VALUE"
        found |= {f"{path} {flag}{takes}": one.required for flag in one.opts + one.secondary_opts}
    for name, inner in getattr(command, "commands", {}).items():
        found |= command_lines(inner, f"{path} {name}")
    return found


if __name__ == "__main__":
    if sys.argv[1:] == ["commands"]:
        import typer

        print(json.dumps(command_lines(typer.main.get_command(import_module("sps_cli.main").app))))
    else:
        check_apart(json.load(sys.stdin))
