"""Runs the examples of each page in order, in a folder that has the demo's files."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401 (its defaults must be in place before any is changed)
import pytest
import yaml

import examples
import reference
from helpers import thorough
from ppframe.cli.main import main
from ppframe.registry import installed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = re.compile(r"-?\d+\.\d+")


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", str(folder)]) == 0
    return folder


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """The manual's settings, but each job is one small process on this machine."""
    stand_ins = {
        # The job's file is gone as soon as sbatch returns.
        "sbatch": 'job=$(<"$1")\nsetsid bash -c "$job" > /dev/null 2>&1 &\necho Submitted batch job $!',
        "scancel": 'kill -- "-$1"',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    settings = yaml.safe_load(dict(examples.BLOCK.findall((ROOT / "docs/scale.md").read_text()))["yaml"])["jobqueue"][
        "slurm"
    ]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    settings |= {"cores": 1, "processes": 1, "interface": None, "local-directory": str(tmp_path)}
    settings |= {"scheduler-options": loopback, "worker-extra-args": ["--host", "127.0.0.1", "--no-dashboard"]}
    with dask.config.set({f"jobqueue.slurm.{name}": value for name, value in settings.items()}):
        yield


def pages_with_examples():
    slow = ("docs/scale.md", "docs/suites.md", "docs/methods/auto.md", "docs/methods/learned.md")
    pages = [page for page in PAGES if examples.BLOCK.search(page.read_text())]
    return [thorough(page) if name_of(page) in slow else page for page in pages]


@pytest.mark.parametrize("page", pages_with_examples(), ids=name_of)
def test_examples_run(page, demo, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "SLURMCluster" in page.read_text():
        request.getfixturevalue("slurm")
    if page.name == "layouts.md":
        for name, sample in (("forecasts", "fc"), ("observations", "obs")):
            shutil.copy(request.getfixturevalue("reference") / f"data/layouts/eupp_{sample}.nc", f"station_{name}.nc")
    if "```text" not in page.read_text():  # nothing is compared, so the trees may be few
        rounds = installed().plugins["boosting"].declared["rounds"]
        monkeypatch.setitem(installed().plugins["boosting"].declared, "rounds", replace(rounds, default=10))
    shutil.copytree(demo, ".", dirs_exist_ok=True)
    # Another processor or version of a library may change the last digits, and with them the widths of columns.
    ours, shown = (re.sub(r" +", " ", text) for text in (examples.with_output(page), page.read_text()))
    assert NUMBER.sub("#", ours) == NUMBER.sub("#", shown), "run make pictures"
    numbers = [list(map(float, NUMBER.findall(text))) for text in (ours, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.02, abs=0.03), "run make pictures"
    assert [each.name for each in examples.pictures_of(page) if not Path(each.name).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_pages_are_those_that_the_code_gives():
    for name, text in reference.pages().items():
        assert (reference.FOLDER / name).read_text() == text, "run make docs"


def test_the_site_builds_without_a_warning(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path], cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
