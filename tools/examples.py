"""Run the manual's examples, and write what they print and draw into its pages.

Usage: python tools/examples.py [PAGE ...]

A page's blocks run in order, in a folder that has the demo's files. A block of `text` holds what the block before it
prints, and a picture `images/PAGE/NAME` is the file NAME that the page's examples leave.
"""

import contextlib
import io
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ppframe.cli.main import main as command

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
#: An example of a file is written under this name, for the examples after it to use.
FILES = {"toml": "chain.toml", "csv": "table.csv", "cylc": "flow.cylc", "yaml": "jobqueue.yaml"}


def with_output(page: Path) -> str:
    """The page as its examples would have it. They run in the present folder."""
    names, printed = {"__name__": __name__}, ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        language, text = block.groups()
        if language == "text":
            return f"```text\n{printed}\n```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(compile(text, page.name, "exec"), names)
            elif language == "sh":
                for line in text.replace("\\\n", "").splitlines():
                    run_line(*shlex.split(line))
            else:
                Path(FILES[language]).write_text(text)
        printed = "\n".join(line.rstrip() for line in output.getvalue().rstrip().splitlines())
        return block[0]

    return BLOCK.sub(run, page.read_text())


def run_line(program: str, *words: str) -> None:
    if program == "python":
        runpy.run_path(str(ROOT / words[0]), run_name="__main__")
    elif program != "ppframe" or command(list(words)):
        raise AssertionError(f"this failed: {program} {shlex.join(words)}")


def pictures_of(page: Path) -> list[Path]:
    return [page.parent / name for name in re.findall(rf"\]\((images/{page.stem}/[^)]+)\)", page.read_text())]


def main(names: list[str]) -> None:
    pages = [Path(name).resolve() for name in names] or sorted((ROOT / "docs").rglob("*.md"))
    with TemporaryDirectory() as demo:
        command(["demo", demo])
        for page in (page for page in pages if "```text" in page.read_text() or pictures_of(page)):
            with TemporaryDirectory() as folder, contextlib.chdir(shutil.copytree(demo, folder, dirs_exist_ok=True)):
                page.write_text(with_output(page))
                for picture in pictures_of(page):
                    picture.parent.mkdir(exist_ok=True)
                    shutil.copy(picture.name, picture)


if __name__ == "__main__":
    main(sys.argv[1:])
