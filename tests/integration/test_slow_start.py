"""What a client says while a service is slow to start."""

import asyncio
import contextlib
import subprocess
import sys
import threading

import numba
import pytest
from numba.extending import overload

from sps_app.client import core as client
from sps_app.client import waiting
from sps_app.stack.local import local_stack
from sps_common.bus.client import Bus
from sps_common.bus.shell import Shell


def compile_until(released):
    def held():
        raise NotImplementedError

    @overload(held)
    def hold_up_the_compiler():
        released.wait()
        return lambda: 0

    numba.njit(lambda: held())()


@pytest.mark.parametrize(
    ("warm_up", "expected"),
    [
        (compile_until, ": their first start compiles code, once"),
        (threading.Event.wait, " to start"),
    ],
)
async def test_compiling_is_blamed_only_when_a_service_compiles(monkeypatch, warm_up, expected):
    monkeypatch.setattr(waiting, "_QUIET_S", 0.0)
    released, said = threading.Event(), []

    def on_wait(text):
        said.append(text)
        if len(said) >= 5 and text.endswith(expected):
            released.set()

    async with local_stack(services=()) as stack, await Bus.connect(stack.url) as bus:
        shell = Shell("selection")
        serving = asyncio.create_task(
            shell.run(lambda _: shell.warm_up(warm_up, released), stack.url, "127.0.0.1", [0])
        )
        try:
            async with asyncio.timeout(120):
                await client.Client(bus, on_wait).wait_ready(["selection"], waiting.WARM_UP_S)
            assert not (await bus.ping("selection")).compiling
        finally:
            released.set()
            serving.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await serving
    assert said[-1] == f"waiting for the services{expected}"


def output_of(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout


@pytest.mark.parametrize("service", ["selection", "constraints"])
def test_loading_cached_kernels_is_not_compiling(service):
    script = f"""
from sps_{service}.core import warm_up
from sps_common.bus.compiling import watching_compiler
with watching_compiler() as has_compiled:
    warm_up()
    print(bool(has_compiled()))
"""
    output_of(script)
    assert output_of(script).strip() == b"False"


def test_a_service_with_no_kernels_does_not_import_numba():
    script = """
import sys, sps_app.serving, sps_ephemeris.service
from sps_common.bus.compiling import watching_compiler
with watching_compiler():
    print("numba" in sys.modules)
"""
    assert output_of(script).strip() == b"False"
