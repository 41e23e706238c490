import copy
import json
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest

from released import V1, V1_1, V2
from sps_common.astro.attitude import icrf_quats, turn_deg
from sps_common.messages import contract
from sps_common.messages.contract import asyncapi
from sps_common.model.step_forms import quats_of

PUBLISHED = Path(__file__).parents[3] / "docs" / "asyncapi.json"
PROSE = {"description", "title", "summary", "examples", "servers"}


def generated():
    return json.loads(json.dumps(asyncapi()))


def released(folder=V1):
    return json.loads((folder / "asyncapi.json").read_text("utf-8"))


def losses(new, old, path="", named=False):
    """Paths at which the contract `new` does not keep what `old` promised.

    It may gain channels, schemas, optional fields and values. `named` keys are names, not keywords.
    """
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(new, old, strict=True)):
            yield from losses(*pair, f"{path}/{index}")
    elif isinstance(old, dict) and isinstance(new, dict):
        if "enum" in old and not named:
            if not all(allows(new, value) for value in old["enum"]):
                yield f"{path}/enum"
            old = {key: value for key, value in old.items() if key != "enum"}
        elif not named:
            yield from (f"{path}/{key}" for key in new.keys() - old.keys() - PROSE)
        for key in old.keys() - (set() if named else PROSE):
            if key not in new:
                yield f"{path}/{key}"
            else:
                holds_names = key in ("channels", "operations", "schemas", "properties")
                yield from losses(new[key], old[key], f"{path}/{key}", holds_names and not named)
    elif new != old:
        yield path


def allows(schema, value):
    if "enum" in schema:
        return value in schema["enum"]
    return schema.get("type") == "string" and re.search(schema.get("pattern", ""), value)


def test_the_published_contract_is_what_the_structs_give():
    assert json.loads(PUBLISHED.read_text("utf-8")) == generated(), "run `make contract`"


def test_every_message_is_described_and_has_an_example_that_sps_would_read():
    document, read = generated(), {}
    assert document["servers"]["deployed"]["protocol"] == "nats"
    for name, channel in document["channels"].items():
        ((kind, message),) = channel["messages"].items()
        (example,) = message["examples"]
        assert message["description"]
        assert set(example["payload"]) <= set(document["components"]["schemas"][kind]["properties"])
        read[name] = msgspec.convert(example["payload"], contract._CHANNELS[name][1])
    step = read["step"]
    assert turn_deg(icrf_quats(quats_of([step.attitude]))[0], np.array(step.quaternion)) < 1e-5


@pytest.mark.parametrize("folder", [V1, V1_1, V2], ids=["1", "1.1", "2"])
def test_the_contract_only_grows(folder):
    assert list(losses(generated(), released(folder))) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda c, s: c["channels"].pop("failed"),
        lambda c, s: c["channels"]["step"].update(address="sps.v2.step"),
        lambda c, s: s["Step"]["properties"].pop("slew_deg"),
        lambda c, s: s["Step"]["properties"]["seq"].update(type="string"),
        lambda c, s: s["Step"]["properties"]["kind"]["enum"].pop(),
        lambda c, s: s["Step"]["required"].pop(),
        lambda c, s: s["PlanRequest"]["required"].append("seed"),
        lambda c, s: s["PlanRequest"]["properties"]["seed"].update(default=1),
        lambda c, s: s["OutageSpan"]["properties"]["reason"].update(maxLength=10),
    ],
)
def test_a_change_that_would_break_a_client_is_noticed(change):
    contract = copy.deepcopy(released())
    change(contract, contract["components"]["schemas"])
    assert len(list(losses(contract, released()))) == 1
