import pytest

import sps
from deployment import deployed


@pytest.fixture(scope="module")
def running_system():
    """It is stopped after each file, since even an idle one takes a twentieth of a core."""
    with deployed() as deployment:
        yield deployment


@pytest.fixture
async def system(running_system):
    """The deployed system, ready, with empty coverage."""
    await running_system.reset()
    yield running_system
    for name in running_system.services:  # shown if the test failed
        print(name, running_system.log(name)[-2500:], sep="\n")


@pytest.fixture
async def planner(system):
    async with system.client("planner") as client:
        yield client


@pytest.fixture
async def connected(system):
    """A planner's `sps.connect`."""
    async with sps.connect(system.url("planner")) as connection:
        yield connection
