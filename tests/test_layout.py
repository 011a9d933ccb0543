"""What import-linter cannot check of the layout."""

import re
from collections import Counter
from pathlib import Path

import mindist

PACKAGE = Path(mindist.__file__).parent
SOURCES = {path.relative_to(PACKAGE): path.read_text() for path in PACKAGE.rglob("*.py")}
ENGINE = {path: source for path, source in SOURCES.items() if path.parts[0] != "models"}


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in ENGINE).values()) <= 20


def test_no_import_is_hidden_from_the_linter():
    assert [str(path) for path, source in ENGINE.items() if "import_module" in source] == ["__init__.py"]


def test_no_stored_name_of_an_objective_is_tested_outside_the_criteria():
    naming = {path for path, source in ENGINE.items() if re.search(r'"(MinimumDistance|GMM|Likelihood)"', source)}
    assert {path.parent.name for path in naming - {Path("__init__.py")}} == {"criteria"}
