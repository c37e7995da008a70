"""Each page of the manual, followed from top to bottom as a reader would.

A block is saved as the file that the paragraph before it names, as in "Save this as `mine.yaml`". The lines
of an `sh` block are run. Under a comment `<!-- not run: why -->`, only their settings are checked.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(.*?)^```(\w+)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
TARGETS = {"fit-curves": ["train", "fit"], "test": [], "lint": [], "help": []}


def commands_of(words):
    if words[0] == "curveplan":
        return [words[1:]]
    assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    settings = [setting for word in words[2:] for setting in word.removeprefix("ARGS=").split()]
    commands = TARGETS.get(words[1], [words[1]])
    return [[command, *settings] for command in commands[any("measurements=" in s for s in settings) :]]


def follow(line, cli, for_real):
    words = shlex.split(line, comments=True)
    if words[0] in ("curveplan", "make"):
        for command in commands_of(words):
            checked = [word for word in command if word not in ("--multirun", "-m")] + ["--cfg", "job"]
            cli(*(command if for_real else checked))
    elif words[0] == "python" and words[1].startswith("benchmarks/"):
        assert (ROOT / words[1]).is_file()
    elif for_real:
        assert words[0] == "python", f"mark this block as not run, and say why: {line}"
        runpy.run_path(words[1], run_name="__main__")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.name
)
def test_its_commands_work(page, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("CURVEPLAN_DATA", str(tmp_path / "no data"))
    lines_followed = 0
    for prose, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        before = prose.strip().rpartition("\n\n")[2]
        if language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                follow(line, cli, for_real="<!-- not run: " not in before)
                lines_followed += 1
        elif names := re.findall(r"\bas\s`([\w/]+\.\w+)`", before):
            Path(names[-1]).parent.mkdir(parents=True, exist_ok=True)
            Path(names[-1]).write_text(body, encoding="utf-8")
    assert lines_followed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    def anchors(file):
        headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    text = page.read_text(encoding="utf-8")
    links = [link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text)]
    targets = [(page.parent / path if path else page, anchor) for path, _, anchor in links]
    assert [(f.name, a) for f, a in targets if not f.exists() or (a and a not in anchors(f))] == []
    assert "../shared" not in text or page.name == "contributing.md"
