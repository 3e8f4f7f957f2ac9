"""Power curves. The paper has no figures."""

from matplotlib.figure import Figure

from experiments.colours import BLUE, GREEN, GREY, ORANGE
from simstudy import Results
from simstudy.extend import Plot

_STYLES = ((ORANGE, "s"), (GREEN, "^"), (BLUE, "o"))
_SIZES = {
    "bias": "Bias, in SDs of a difference",
    "between": "Excess of the between-subject SD",
    "within": "Excess of the within-subject SD",
}


def power_curves(power: Results) -> Plot:
    rows = power.summary.query("measure == 'rejection_rate' and target == kind and readings == 3")
    examples = rows["example"].unique().tolist()
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    axes = figure.subplots(len(examples), len(_SIZES), sharex=True, sharey=True, squeeze=False)
    for (example, kind), panel in rows.groupby(["example", "kind"]):
        ax = axes[examples.index(example), list(_SIZES).index(kind)]
        for (subjects, own), (colour, marker) in zip(
            panel.groupby("subjects"), _STYLES, strict=False
        ):
            for missing, curve in own.groupby("missing"):
                line, label = (":", None) if missing else ("-", f"{subjects} subjects")
                x, y = curve["disagreement"], curve["value"]
                ax.plot(x, y, line, color=colour, marker=marker, markersize=3, label=label)
        ax.axhline(0.05, color=GREY, linewidth=0.8, linestyle="--")
        ax.set(title=f"{kind} test, {example}", xlabel=_SIZES[kind], ylabel="Rejection rate")
        ax.label_outer()
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    caption = (
        "The power of each test against its own kind of disagreement, with 3 readings. On the "
        "dotted lines some readings are missing; the dashed line is the stated size."
    )
    return Plot("power", caption, figure)
