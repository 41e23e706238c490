"""Hands a kernel's named tuples to Python in a way that Ctrl-C can interrupt.

Python code runs to make each one, so a signal that came while the kernel ran is raised there.
Numba does not look for that error, and would crash on the missing object.
"""

from typing import Any

from numba import types
from numba.core import boxing, cgutils, pythonapi


def _box_unless_interrupted(kind: Any, value: Any, context: Any) -> Any:
    builder, python = context.builder, context.pyapi
    made = cgutils.alloca_once_value(builder, python.get_null_object())
    with builder.if_then(builder.not_(python.c_api_error())):
        named = python.unserialize(python.serialize_object(kind.instance_class))
        with builder.if_then(cgutils.is_not_null(builder, named)):
            fields = boxing.box_tuple(kind, value, context)
            with builder.if_then(builder.not_(python.c_api_error())):
                builder.store(python.call(named, fields), made)
            python.decref(fields)
            python.decref(named)
    return builder.load(made)


def allow_interrupts() -> None:
    """Have numba use this for every function that it compiles from now on."""
    for kind in (types.NamedTuple, types.NamedUniTuple):
        pythonapi._boxers.functions[kind] = _box_unless_interrupted


def cause_of(error: SystemError) -> BaseException:
    """The interrupt behind the error that Python raises for a plain tuple with a missing item."""
    return error.__cause__ or error
