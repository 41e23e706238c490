"""docs/commands.md is what the command line's help texts give now."""

import runpy

from manual import ROOT


def test_the_reference_of_commands_is_up_to_date():
    reference = runpy.run_path(str(ROOT / "docs" / "make_commands.py"))["reference"]
    published = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert published == reference(), "run `make reference`"
