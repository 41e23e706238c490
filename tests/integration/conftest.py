import pytest

from deployment import deployed


@pytest.fixture(scope="session")
def running_system():
    with deployed() as deployment:
        yield deployment


@pytest.fixture
async def system(running_system):
    """The deployed system, ready, with empty coverage."""
    await running_system.reset()
    return running_system


@pytest.fixture
async def planner(system):
    async with system.client("planner") as client:
        yield client
