"""The figure and the table of docs/which-method.md, from the results of agreement/head_to_head.

`python -m experiments.agreement.which_method RESULTS FOLDER` saves the figure in the folder, and
prints the table.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import simstudy
from experiments.colours import BLUE, GREEN, GREY, ORANGE
from simstudy.extend import Plot, Table

_STYLES = {
    "gci": (BLUE, "o-"),
    "bootstrap_t": (BLUE, "^--"),
    "bootstrap": (BLUE, "v:"),
    "choudhary": ("#CC79A7", "s-"),
    "roy": (GREEN, "D-"),
    "nawarathna": (GREEN, "x--"),
    "stevens": (ORANGE, "P-"),
    "limits": ("#E69F00", "*-"),
    "distribution_free": ("black", ".-"),
    "lin_tdi": ("#56B4E9", "X-"),
    "exact_limits": ("#E69F00", "+--"),
}
_SOURCES = {
    "quiroz2009": "Quiroz & Burdick\npeak flow",
    "roy2009": "Roy\nblood pressure",
    "nawarathna2013": "Nawarathna & Choudhary\ncholesterol",
    "stevens2017": "Stevens et al.\ntwo observers",
    "choudhary2006": "Choudhary & Ng\ncyclosporin",
}
# Each column's two headings, its target, and the data sets that it averages over.
_PAPERS = f"source in {list(_SOURCES)} and readings > 1"
_NORMAL = f"{_PAPERS} and errors == 'normal'"
_COVERAGES = [
    ("TDI:", "10 subjects", "tdi", f"{_NORMAL} and subjects == 10"),
    ("TDI:", "100 subjects", "tdi", f"{_NORMAL} and subjects == 100"),
    ("TDI:", "not normal", "tdi", f"{_PAPERS} and errors != 'normal'"),
    ("TDI:", "cyclosporin", "tdi", "source == 'choudhary2006'"),
    ("TDI:", "wearable", "tdi", "source == 'wearable' and readings == 50"),
    ("TDI:", "rounded", "tdi", "source == 'rounded'"),
    ("CP:", "10 subjects", "coverage_probability", f"{_NORMAL} and subjects == 10"),
    ("Bias:", "10 subjects", "bias", f"{_NORMAL} and subjects == 10"),
]


def _rows(results: simstudy.Results) -> pd.DataFrame:
    rows = results.replicates
    return rows.assign(covered=rows["covered"].astype(float), ratio=rows["upper"] / rows["truth"])


def figure(results: simstudy.Results) -> Plot:
    rows = _rows(results).query("target == 'tdi'")
    cells = rows.groupby(["source", "method", "subjects"]).agg(
        {"covered": "mean", "ratio": "median"}
    )
    drawn = Figure(figsize=(11, 6.4), layout="constrained")
    axes = drawn.subplots(2, len(_SOURCES), sharex=True, sharey="row")
    for (upper, lower), (source, title) in zip(axes.T, _SOURCES.items(), strict=True):
        for method, (colour, line) in _STYLES.items():
            if (source, method) in cells.index:
                own = cells.loc[source, method]
                style = {"color": colour, "markersize": 4, "linewidth": 1.1}
                upper.plot(own.index, 100 * own["covered"], line, label=method, **style)
                lower.plot(own.index, own["ratio"], line, **style)
        upper.axhline(95, color=GREY, linewidth=0.8, zorder=0)
        upper.set_title(title, fontsize="medium")
        lower.set(xscale="log", xlabel="Subjects")
        lower.set_xticks(subjects := rows["subjects"].unique(), subjects)
        lower.minorticks_off()
    axes[0, 0].set_ylabel("Coverage of the TDI's bound, %")
    axes[1, 0].set_ylabel("Median bound over the true TDI")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    drawn.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    return Plot("which-method", "The 95% upper bounds on TDI(0.9).", drawn)


def table(results: simstudy.Results) -> Table:
    rows, columns = _rows(results), {}
    for *heading, target, where in _COVERAGES:
        shares = rows[rows["target"] == target].query(where).groupby("method")["covered"].mean()
        columns[tuple(heading)] = (100 * shares).map("{:.1f}".format)
    for subjects in (10, 100):
        own = rows.query(f"{_NORMAL} and target == 'tdi' and subjects == {subjects}")
        ratios = own.groupby("method")["ratio"].median().map("{:.2f}".format)
        columns["Bound ÷ TDI:", f"{subjects} subjects"] = ratios.replace("inf", "∞")
    cells = pd.DataFrame(columns).reindex(_STYLES).astype(object).fillna("–")
    header = list(zip(("", "Method"), *columns, strict=True))
    return Table("", header, [list(row) for row in cells.itertuples()])


if __name__ == "__main__":
    stored, folder = simstudy.load(sys.argv[1]), Path(sys.argv[2])
    (folder / "which-method.png").write_bytes(figure(stored).png)
    print(table(stored).to_markdown())
