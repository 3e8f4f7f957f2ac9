"""An archive, as a stranger gets it."""

import shutil
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy._archive.wheel import write_wheel
from simstudy._store import work_file
from tests.simstudy import toys
from tests.support import ROOT, cli, computed, edit, needs_r, run, write

FILES = {
    "study.py": """
        from pathlib import Path
        import numpy as np
        from helpers import centre
        from simstudy import Sample

        def model(rng, n, label: str, scale=None):
            population = np.loadtxt(Path(__file__).parent / "data/population.txt")
            return Sample(rng.choice(population, n), truth={"mu": population.mean()})
        def middle(data):
            return {"mu": centre(data)}
        def worst(rows):
            return rows["estimate"].max()
    """,
    "helpers.py": "import numpy as np\ndef centre(x):\n    return np.median(x)\n",
    "data/population.txt": "1\n2\n4\n8\n16\n",
    "designs.csv": "n\n5\n9\n",
    "notes.txt": "private",
    "study.yaml": """
        model: study.py:model
        methods: {middle: study.py:middle}
        scenarios: designs.csv
        options: {label: '1e-3', scale: null}
        measures: [study.py:worst]
        tables: {table1: {measures: [bias, worst]}}
    """,
}
WHEEL = f"simstudy-{simstudy.__version__}-py3-none-any.whl"
MINE = "def fit(data):\n    return {'mu': data.mean()}\n"


@pytest.fixture
def authors(here):
    folder = here / "author/paper"
    for name, text in FILES.items():
        write(folder / name, text)
    return folder


def unpacked(authors, *flags):
    """The reader's folder. The author's is gone."""
    printed = cli("archive", "out", "--out", "supplement.zip", *flags)
    with zipfile.ZipFile("supplement.zip") as packed:
        assert not [n for n in packed.namelist() if str(Path.cwd()).encode() in packed.read(n)]
        packed.extractall("reader")
    shutil.rmtree(authors.parent)
    shutil.rmtree("out")
    return Path("reader/supplement").absolute(), printed


def test_the_wheel_has_every_file_of_the_packages(here):
    with zipfile.ZipFile(here / write_wheel(here)) as wheel:
        packed = {name.replace("simstudy/conf/", "conf/") for name in wheel.namelist()}
    ours = {
        file.relative_to(ROOT).as_posix()
        for folder in ("simstudy", "estimators", "experiments", "conf")
        for file in (ROOT / folder).rglob("[!.]*.*")
        if file.parent.name != "__pycache__"
    }
    assert ours - packed == set()


@pytest.mark.slow
def test_a_reader_verifies_remakes_a_table_and_adds_a_method(authors, monkeypatch):
    run(authors, "replicates=30", "seed=4", out="out")
    cli("report", "out", "--measure", "bias")
    table = Path("out/tables/table1.tex").read_bytes()
    folder, printed = unpacked(authors, "--include", "data/population.txt")
    assert "data/population.txt" in printed
    assert sorted(path.name for path in folder.iterdir()) == [
        *(
            "README.md",
            "data",
            "helpers.py",
            "requirements.txt",
            "results",
            WHEEL,
            "study.py",
            "study.yaml",
        )
    ]
    lines = (folder / "requirements.txt").read_text().splitlines()
    assert [line for line in lines if "simstudy" in line] == [f"./{WHEEL}"]

    monkeypatch.chdir(folder)
    assert "already stored" in cli("run", "study.yaml", "--out", "results", "--jobs", 1)
    cli("verify", "results", "--time", 2, "--jobs", 1)
    cli("report", "results", "--measure", "bias")
    assert Path("results/tables/table1.tex").read_bytes() == table
    write("mine.py", MINE)
    assert computed(run("study.yaml", "+methods.mine=mine.py:fit", out="results")) == 60


def test_only_an_earlier_archive_is_replaced(authors):
    run(authors, "replicates=5", out="out")
    write("out.zip", "something else")
    assert "is not simstudy's" in cli("archive", "out", "--include-all", status=2)
    for _ in range(2):
        cli("archive", "out", "--include-all", "--out", "new.zip")


def test_a_private_file_is_left_out(authors):
    run(authors, "replicates=5", out="out")
    assert "unknown data file" in cli("archive", "out", "--leave-out", "notes.txt", status=2)
    folder, _ = unpacked(authors, "--leave-out", "population.txt")
    assert not (folder / "data").exists()
    assert "left out" in (folder / "README.md").read_text()


@pytest.mark.filterwarnings("ignore::simstudy.StudyWarning")
def test_messages_and_code_do_not_carry_private_values_out_unasked(authors):
    edit(
        authors / "helpers.py",
        "return np.median(x)",
        "return np.median(x) if x[0] < 9 else int('Bob')",
    )
    run(authors, "replicates=30", out="out")
    assert "'Bob'" in cli("archive", "out", "--leave-out", "population.txt", status=2)
    assert "is code that the study runs" in cli("archive", "out", "--leave-out", authors, status=2)
    assert not Path("out.zip").exists()
    cli("archive", "out", "--leave-out", "population.txt", "--include-messages")


def test_no_data_go_in_unless_each_file_is_decided(authors):
    edit(
        authors / "study.py",
        "def model",
        "TOKEN = Path(__file__).with_name('.env').read_text()\ndef model",
    )
    write(authors / ".env", "TOKEN=made-up")
    run(authors, "replicates=5", out="out")
    assert "reads .env, data/population.txt" in cli("archive", "out", status=2)
    assert "reads .env. " in cli("archive", "out", "--include", "data/*.txt", status=2)
    assert "unknown data file" in cli("archive", "out", "--include", "population.txt", status=2)
    assert not Path("out.zip").exists()
    folder, _ = unpacked(authors, "--include-all", "--leave-out", ".env")
    assert ((folder / "data/population.txt").exists(), (folder / ".env").exists()) == (True, False)


def test_the_stored_work_holds_no_value_of_the_data(authors):
    private = np.random.default_rng(0).normal(120, 20, 60).round(4)
    np.savetxt(authors / "data/population.txt", private)
    edit(authors / "helpers.py", "np.median(x)", "np.std(x)")
    write(authors / "designs.csv", "n\n3\n8\n")
    run(authors, "replicates=20", out="out")
    (file,) = Path("out/.simstudy/work").iterdir()
    records = list(work_file._records(file, work_file.WorkFile()))
    stored = b"".join(zlib.decompress(text) + numbers for _, text, numbers, _ in records)
    assert b"Began" in stored
    assert not [
        x for x in private.tolist() if repr(x).encode() in stored or struct.pack("<d", x) in stored
    ]


def test_data_above_the_study_keep_their_place(authors, monkeypatch):
    shutil.move(authors / "data", authors.parent)
    edit(authors / "study.py", ".parent /", ".parents[1] /")
    run(authors, "replicates=5", out="out")
    folder, _ = unpacked(authors, "--include-all")
    assert "cd paper" in (folder / "README.md").read_text()
    monkeypatch.chdir(folder / "paper")
    assert "already stored" in cli("run", "study.yaml", "--out", "results", "--jobs", 1)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("helpers.py", "median", "mean"),
        ("data/population.txt", "16", "17"),
        ("study.py", "max", "min"),
    ],
)
def test_results_that_the_present_code_did_not_make_are_refused(authors, file, old, new):
    run(authors, "replicates=5", out="out")
    edit(authors / file, old, new)
    assert "has changed" in cli("archive", "out", status=2)
    assert not Path("out.zip").exists()


def test_a_study_from_a_notebook_gets_a_clear_message(here):
    run(toys.study(methods={"m": lambda data: {"mean": 0}}), out="out")
    assert "made in a notebook" in cli("archive", "out", status=2)


@needs_r
@pytest.mark.slow
def test_a_study_in_two_languages_is_remade_in_a_new_environment(authors, here):
    write(authors / "methods.R", "source('lib/trim.R')\nm <- function(data) list(mu = trim(data))")
    write(authors / "lib/trim.R", "trim <- function(x) mean(x, trim = 0.2)")
    run(authors, "replicates=30", f"+methods.r={authors}/methods.R:m", out="out")
    cli("report", "out")
    table = Path("out/tables/table1.tex").read_bytes()
    folder, _ = unpacked(authors, "--include-all")
    assert "R," in (folder / "r-packages.csv").read_text()

    def shell(*words, cwd=folder):
        done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    shell(sys.executable, "-m", "venv", here / "venv")
    tools = here / "venv/bin"
    shell(tools / "pip", "install", "--no-compile", "-r", "requirements.txt")
    shell(tools / "simstudy", "verify", "results", "--time", "5s")
    shell(tools / "simstudy", "report", "results")
    assert "quiroz2009/size" in shell(tools / "simstudy", "list")
    assert (folder / "results/tables/table1.tex").read_bytes() == table
    write(folder / "mine.py", MINE)
    shell(tools / "simstudy", "run", "study.yaml", "+methods.mine=mine.py:fit", "--out", "results")
    assert computed(simstudy.load(folder / "results")) == 60
