"""Runs the examples of each page in order, in a folder that has the demo's files."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from ppframe.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
#: An example of a file is written under this name, for the examples after it to use.
FILES = {"toml": "chain.toml", "csv": "table.csv", "cylc": "flow.cylc"}


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=name_of)
def test_examples_run(page, demo, cli):
    shutil.copytree(demo, ".", dirs_exist_ok=True)
    names = {"__name__": __name__}
    for language, text in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for program, *words in map(shlex.split, text.replace("\\\n", "").splitlines()):
                status, _, said = cli(words)
                assert (program, status) == ("ppframe", 0), said
        else:
            Path(FILES[language]).write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
