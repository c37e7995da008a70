import doctest
import pkgutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import curveplan
import pytest

# An editable install maps these from folders of their own, so a walk of `curveplan` may miss them.
PACKAGES = [curveplan, import_module("curveplan.data"), import_module("curveplan.models")]
MODULES = sorted(
    {
        module.name
        for package in PACKAGES
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    }
)
WITH_EXAMPLES = [
    name for name in MODULES if ">>> " in Path(find_spec(name).origin).read_text(encoding="utf-8")
]
PAGES = [page for page in sorted(Path(__file__).parents[1].glob("docs/*.md")) if ">>>" in page.read_text()]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_a_modules_docstrings_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(import_module(name))
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_python_examples_give_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(str(page), False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0
