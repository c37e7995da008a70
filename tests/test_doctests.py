import doctest
import pkgutil
from importlib import import_module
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
PAGES = [page for page in sorted(Path(__file__).parents[1].glob("docs/*.md")) if ">>>" in page.read_text()]


def test_every_example_in_a_docstring_gives_what_it_shows():
    results = {name: doctest.testmod(import_module(name)) for name in MODULES}
    assert [name for name, result in results.items() if result.failed] == []
    assert sum(result.attempted for result in results.values()) > 30


@pytest.mark.parametrize("name", ["fit_curve", "solve", "Scenario", "Curve"])
def test_the_public_names_have_examples(name):
    assert ">>>" in getattr(curveplan, name).__doc__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_python_examples_give_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(str(page), False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0
