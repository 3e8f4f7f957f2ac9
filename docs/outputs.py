"""Run the examples of the manual's pages, and keep what they print and draw in the pages.

`python docs/outputs.py [PAGE…]` brings the pages up to date, and the tests check that they are.

A page is followed from top to bottom in an empty folder, by the language of each block:

    any language, with title="FILE"   is saved as that file
    diff, with title="FILE"           is applied to that file
    python                            is run
    sh                                has commands of simstudy, which are run
    output                            has what the block before it printed
    excerpt                           has part of that, or of its messages on standard error

Any other block, such as one of `bash` or `py`, is only shown.

An output is rewritten by this script. An excerpt is only checked, so it suits what is long or holds
a time. In it, `...` stands for any text, and a line may be broken at any space.

A command may start with settings of environment variables. One that is meant to fail ends with a
comment such as `# exit status 2`. A picture NAME.png that the page draws, and shows as
pictures/NAME.png, is copied there. If it wrote NAME.html instead, Chromium takes the picture.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import matplotlib.pyplot as plt
from click.testing import CliRunner
from PIL import Image

from simstudy import StudyWarning
from simstudy.cli import main

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


class Printed(NamedTuple):
    """What a block wrote to standard output, and the same together with standard error."""

    output: str
    with_messages: str


def pages() -> list[Path]:
    """Every page whose examples are run."""
    return [DOCS.parent / "README.md", DOCS.parent / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def follow(page: Path) -> str:
    """Follow a page in the working folder. Returns its text, with the outputs as they now are."""
    shutil.copytree(DOCS / "examples", "docs/examples", dirs_exist_ok=True)
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = Printed("", "")

    def followed(block: re.Match[str]) -> str:
        nonlocal printed
        language, file, text = block.groups()
        if language == "output":
            return "\n".join(["```output", printed.output.strip("\n"), "```"])
        if language == "excerpt":
            _check_excerpt(text, printed.with_messages)
        elif language == "diff":
            _apply(Path(file), text)
        elif file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(text, names)
            printed = Printed(stream.getvalue(), stream.getvalue())
        elif language == "sh":
            printed = run_commands(text)
        return block[0]

    # No number depends on the workers, and starting several takes longer than most examples do.
    with warnings.catch_warnings(), mock.patch.dict(os.environ, LOKY_MAX_CPU_COUNT="1"):
        warnings.simplefilter("ignore", StudyWarning)  # as some pages show failures on purpose
        text = BLOCK.sub(followed, page.read_text("utf-8"))
    plt.close("all")
    return text


def run_commands(block: str) -> Printed:
    """Run each line of a block of commands."""
    output = with_messages = ""
    for line in filter(str.strip, block.replace("\\\n", "").splitlines()):
        words = shlex.split(line, comments=True)
        environment = {"COLUMNS": "100"}
        while re.match(r"[A-Z_]+=", words[0]):
            name, _, value = words.pop(0).partition("=")
            environment[name] = value
        assert words[0] == "simstudy", f"{line!r} is no command of simstudy; put it in bash"
        result = CliRunner().invoke(main, words[1:], catch_exceptions=False, env=environment)
        status = re.search(r"# exit status (\d+)$", line)
        assert result.exit_code == (int(status[1]) if status else 0), f"{line}\n{result.output}"
        output += result.stdout
        with_messages += result.output
    return Printed(output, with_messages)


def _check_excerpt(excerpt: str, printed: str) -> None:
    pattern = ".*?".join(re.escape(" ".join(part.split())) for part in excerpt.split("..."))
    assert re.search(pattern, " ".join(printed.split())), f"{excerpt}\nis not in\n\n{printed}"


def _apply(file: Path, diff: str) -> None:
    old, new = ("".join(re.findall(rf"(?m)^\{sign}(.*\n)", diff)) for sign in "-+")
    text = file.read_text("utf-8")
    assert old in text, f"{file} does not have {old!r}"
    file.write_text(text.replace(old, new) if old else text + new, "utf-8")


def update(page: Path) -> None:
    """Write a page's outputs and pictures anew."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = follow(page)
        for shown in re.findall(r"\]\(([\w./]*pictures/[\w-]+\.png)\)", text):
            _keep_picture(page.parent / shown)
    page.write_text(text, "utf-8")


def _keep_picture(kept: Path) -> None:
    """Copy the picture from the working folder, if the page has drawn it."""
    for html in Path().rglob(f"{kept.stem}.html"):
        _take_screenshot(html, Path(kept.name))
    drawn = min(Path().rglob(kept.name), key=lambda file: len(file.parts), default=None)
    if drawn:
        kept.parent.mkdir(exist_ok=True)
        # 256 colours look the same in a plot, and take a third of the room.
        picture = Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        picture.save(kept, optimize=True)


def _take_screenshot(html: Path, picture: Path) -> None:
    if not shutil.which("chromium"):
        print(f"  {picture} stays as it is, since Chromium is missing")
        return
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1200,860"]
    flags += ["--virtual-time-budget=10000", f"--screenshot={picture.resolve()}"]
    subprocess.run(["chromium", *flags, html.resolve().as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams["savefig.dpi"] = 110
    with_outputs = [page for page in pages() if "```output" in page.read_text("utf-8")]
    for each in [Path(name).resolve() for name in sys.argv[1:]] or with_outputs:
        print(each.relative_to(DOCS.parent))
        update(each)
