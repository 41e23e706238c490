"""A signal that comes while a kernel runs is raised in its caller, and crashes nothing."""

import signal
from typing import NamedTuple

import pytest

from sps_common.jit import kernel, with_fixed_types


class Pair(NamedTuple):
    first: float
    second: float


class Nested(NamedTuple):
    count: int
    pair: Pair


@kernel
def named(count):
    value = 0.0
    for _ in range(count):
        value = value / 2 + 1
    return Nested(count, Pair(value, 0.0))


@kernel
def among_others(count):
    return named(count), 1.5, Pair(1.0, 2.0)


@pytest.mark.parametrize(
    "compiled", [named, among_others, with_fixed_types(named), with_fixed_types(among_others)]
)
@pytest.mark.parametrize("count", [1, 100_000], ids=["while its result is made", "while it runs"])
def test_an_interrupted_kernel_raises_the_interrupt(compiled, count):
    def until_interrupted():
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
        while True:
            compiled(count)

    whole = compiled(count)
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(20):
            with pytest.raises(KeyboardInterrupt):
                until_interrupted()
    finally:
        signal.signal(signal.SIGVTALRM, usual)
    assert compiled(count) == whole
