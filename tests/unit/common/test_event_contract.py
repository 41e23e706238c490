import copy
import json
import re
from pathlib import Path

import pytest

from released import V1, V1_1, V2
from sps_common.messages.contract import asyncapi

PUBLISHED = Path(__file__).parents[3] / "docs" / "asyncapi.json"
PROSE = {"description", "title", "summary"}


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
