"""Run the examples of the manual's pages, and keep what they print and draw in the pages.

`python docs/outputs.py [PAGE…]` brings the pages up to date, and the tests check that they are.

A page is followed from top to bottom in an empty folder, by the language of each block:

    any language, with title="FILE"   is saved as that file
    diff, with title="FILE"           is applied to that file
    python                            is run
    sh                                has commands of simstudy, which are run
    output                            has what the block before it printed

Any other block is only shown. A picture NAME.png that the page draws, and shows as
pictures/NAME.png, is copied there.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from click.testing import CliRunner

from simstudy import StudyWarning
from simstudy.cli import main

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def follow(page: Path, *, commands: bool = True) -> str:
    """Follow a page in the working folder. Returns its text, with the outputs as they now are."""
    shutil.copytree(DOCS / "examples", "docs/examples", dirs_exist_ok=True)
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = ""

    def followed(block: re.Match[str]) -> str:
        nonlocal printed
        language, file, text = block.groups()
        if language == "output":
            return "\n".join(["```output", printed.strip("\n"), "```"])
        if language == "diff":
            _apply(Path(file), text)
        elif file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(text, names)
            printed = stream.getvalue()
        elif language == "sh" and commands:
            printed = "".join(map(_run, text.replace("\\\n", "").splitlines()))
        return block[0]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # as some pages show failures on purpose
        text = BLOCK.sub(followed, page.read_text("utf-8"))
    plt.close("all")
    return text


def _apply(file: Path, diff: str) -> None:
    old, new = ("".join(re.findall(rf"(?m)^\{sign}(.*\n)", diff)) for sign in "-+")
    text = file.read_text("utf-8")
    assert old in text, f"{file} does not have {old!r}"
    file.write_text(text.replace(old, new) if old else text + new, "utf-8")


def _run(line: str) -> str:
    program, *words = shlex.split(line, comments=True)
    assert program == "simstudy", f"{line!r} is no command of simstudy; put it in a block of bash"
    result = CliRunner().invoke(main, words, catch_exceptions=False, env={"COLUMNS": "100"})
    assert result.exit_code == 0, result.output
    return result.stdout


def update(page: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = follow(page)
        for shown in re.findall(r"\]\(([\w./]*pictures/[\w-]+\.png)\)", text):
            for drawn in Path().rglob(Path(shown).name):
                (page.parent / shown).parent.mkdir(exist_ok=True)
                shutil.copy(drawn, page.parent / shown)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 110
    every_page = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
    with_outputs = [page for page in every_page if "```output" in page.read_text("utf-8")]
    for each in [Path(name).resolve() for name in sys.argv[1:]] or with_outputs:
        print(each.relative_to(DOCS.parent))
        update(each)
