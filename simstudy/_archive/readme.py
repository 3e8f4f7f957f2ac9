"""An archive's README: the design under the ADEMP headings, and the commands that a reader needs.

The headings are those of Morris, White & Crowther (2019).
"""

import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

from simstudy._archive.as_run import AsRun
from simstudy._archive.contents import Contents
from simstudy._compute.progress import duration
from simstudy._errors import counted, listed
from simstudy._freshness.record import files
from simstudy._report.names import names_of
from simstudy._report.pages import design
from simstudy._report.selection import headline, kinds
from simstudy._report.table import Table, markdown

_OF_METHODS = ("method ", "shared step ")


def readme(run: AsRun, contents: Contents) -> str:
    results, study = run.results, run.results.manifest["study"]
    parts, *settings = design.design(results)
    of_methods = [row for row in parts.rows if row[0].startswith(_OF_METHODS)]
    of_scores = [row for row in parts.rows if row[0].startswith("score ")]
    of_data = [row for row in parts.rows if row not in (*of_methods, *of_scores)]
    sections: dict[str, Iterable[str | Table]] = {
        "Aims": [markdown(study["description"]) or "The study's file gives no description."],
        "Data-generating mechanisms": [Table("", parts.header, of_data, 2), *settings],
        "Estimands and targets": _targets(run),
        "Methods": [Table("", parts.header, of_methods, 2)],
        "Performance measures": _measures(run),
        "Failures and time": _failures(run),
        "Files": _files(run, contents),
        "Commands": _commands(run, contents),
    }
    lines = [f"# {markdown(results.manifest['name'])}"]
    for heading, items in sections.items():
        lines.append(f"## {heading}")
        lines += [each.to_markdown().strip() if isinstance(each, Table) else each for each in items]
    return "\n\n".join(lines) + "\n"


def _targets(run: AsRun) -> Iterator[str]:
    summary = run.results.summary
    kind = kinds(run.results, summary)
    for words, chosen in (
        ("targets", ~kind.isin(["output", "element"])),
        ("outputs and scores", kind == "output"),
    ):
        if names := [name for name in summary.loc[chosen, "target"].unique() if name]:
            yield f"The {words} are {markdown(listed(names, 40))}."


def _measures(run: AsRun) -> Iterator[str]:
    results, names = run.results, names_of(run.results)
    main = listed(map(names.in_sentence, headline(results.summary)), 40)
    yield (
        f"The main measures are {markdown(main)}. Each has its Monte Carlo standard error, and "
        "`results/summary.parquet` has all of them."
    )
    if reference := results.manifest["study"]["reference"]:
        yield f"Each method is compared with {markdown(reference)}, in pairs on the same data."


def _failures(run: AsRun) -> Iterator[str | Table]:
    rates = run.results.summary[run.results.summary["measure"] == "failure_rate"]
    cell = [*run.results.grid_keys, "method"]
    worst = rates.groupby(cell, dropna=False)["n_failed"].max().groupby("method").sum()
    fits = dict.fromkeys(run.keys["methods"], 0)
    seconds = 0.0
    for each, count in run.work.cells():
        spent, _, replicates = each.timing()
        fits[each.method] += count
        seconds += count * spent / replicates if replicates else 0
    rows = [[name, f"{count:,}", f"{worst.get(name, 0):,}"] for name, count in fits.items()]
    note = "A fit with several targets is counted by the target that failed most in its scenario."
    yield Table("", [["Method", "Fits", "Failed"]], rows, 1, [note])
    yield (
        "A failed fit is left out of its own method's figures, unless a table says otherwise, and "
        f"is never drawn again. The methods took {duration(seconds)} of one core in all."
    )


def _files(run: AsRun, contents: Contents) -> Iterator[str]:
    manifest, versions = run.results.manifest, run.results.manifest["versions"]
    yield (
        f"`study.yaml` is the study as it was run, by simstudy {versions['simstudy']} on "
        f"Python {versions['python']}, and `requirements.txt` has the versions of the "
        "libraries. The file that ends in `.whl` is simstudy itself, which is on no package index. "
        "`results` has the figures, and the stored work behind them."
    )
    if packages := manifest["r_packages"]:
        yield f"It was run with R {packages['R']}, and `r-packages.csv` has the packages' versions."
    for words, names in (
        ("The code is in", contents.code),
        ("The data that it reads are in", contents.data),
        (
            "These data are left out, and any code that reads them needs them:",
            contents.left_out,
        ),
    ):
        shown = [
            Path(name).name if Path(name).is_absolute() else files.shown(name) for name in names
        ]
        if shown:
            yield f"{words} {markdown(listed(shown, 100))}."
    for change in manifest["reused"]:
        yield f"Stored work was kept with `--reuse`, although {markdown(change)}."


def _commands(run: AsRun, contents: Contents) -> Iterator[str]:
    def shell(*lines: str) -> str:
        return "\n".join(["```sh", *lines, "```"])

    study = run.results.manifest["study"]
    enter = [f"cd {shlex.quote(str(contents.home))}"] if contents.home.parts else []
    python = run.results.manifest["versions"]["python"].rpartition(".")[0]
    if run.results.manifest["r_packages"]:
        yield "To run any replicate you need those R packages, and `Rscript` on the path."
    yield f"Install simstudy and the libraries, best in a new environment of Python {python}:"
    yield shell(*enter, "pip install -r requirements.txt")
    tables = [f"`results/tables/{name}.tex`" for name in study.get("tables", ())]
    made = f", with {listed(tables, 50)} and the same as `.md` and `.csv`" if tables else ""
    yield f"The archive has no report. Make it and its tables{made}:"
    yield shell("simstudy report results")
    yield "Run a sample of the replicates again, and compare them with those that are stored:"
    yield shell("simstudy verify results --time 2m")
    yield (
        'The check has passed if it ends with "All of them came out as stored". On another kind of '
        "processor it may say that the results cannot be compared, which shows nothing either way."
    )
    reference = shlex.quote(study["reference"] or next(iter(study["methods"])))
    yield (
        "Add a method of your own, which is a function like the others. Only that is computed, on "
        f"the same data sets, in {counted(run.results.manifest['scenarios'], 'scenario')}. If your "
        "libraries have other versions, the run names them, and `--reuse` keeps the stored work "
        "once what it tests of it has come out the same."
    )
    yield shell(
        "simstudy run study.yaml +methods.mine=mine.py:fit --out results",
        f"simstudy report results --reference {reference}"
        if study["keep_replicates"]
        else "simstudy report results",
    )
