"""The guides run from top to bottom, and the manual's links lead somewhere."""

import os
import re
import shutil

import pytest

from manual import ROOT, blocks_of, run_page

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
# What each guide says will happen.
GUIDES = {
    "planner": [
        "Held        next",
        "Held        unsafe",
        "cosmic rays",
        "1 contact lost",
        "breaks the zenith limit",
        "the attitude of the telemetry",
    ],
    "flown": ["Forecast of a mission"],
    "source": ["NGC 6543", "done"],
    "sre": ['sps_ready{service="coverage"} 1', "selection stopped"],
}


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guides/*.md")), ids=lambda one: one.stem)
def test_a_guide_runs_as_written(page, tmp_path):
    if page.stem == "sre" and not all(map(shutil.which, ("curl", "pkill"))):
        pytest.skip("curl or pkill is not installed")
    said = run_page(page, tmp_path, 600)
    assert [one for one in GUIDES[page.stem] if one not in said] == []


@pytest.mark.skipif(not os.environ.get("SPS_ALL_PAGES"), reason="`make check-docs` runs these")
@pytest.mark.parametrize(
    "page",
    [one for one in PAGES if one.parent.name == "docs" and blocks_of(one)],
    ids=lambda one: one.stem,
)
def test_a_reference_page_runs_as_written(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert run_page(page, tmp_path, 1800)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda one: str(one.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"
