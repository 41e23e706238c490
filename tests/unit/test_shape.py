"""Rules on the shape of the source that no linter keeps."""

import ast
import re
from collections import Counter

from manual import ROOT

SOURCE = [path for top in ("libs", "services") for path in (ROOT / top).rglob("*.py")]
# A first sentence that opens with a field, or with what the class does, does not say what it is.
NOT_WHAT_IT_IS = re.compile(r"`|(Checks|Runs|Plans|Prints|Sends|Writes|Asks|Waits|Call|Store|It) ")


def test_no_folder_has_over_22_modules_side_by_side():
    modules = Counter(path.parent for path in SOURCE if path.name != "__init__.py")
    assert [one for one, count in modules.items() if count > 22 and one.name != "commands"] == []


def test_every_public_class_says_first_what_it_is():
    unsaid = [
        f"{path.relative_to(ROOT)}: {node.name}"
        for path in SOURCE
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
        and node.name[0] != "_"
        and NOT_WHAT_IT_IS.match(ast.get_docstring(node) or "`")
    ]
    assert unsaid == []
