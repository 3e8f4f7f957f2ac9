"""Figures 1 and 2."""

from matplotlib.figure import Figure

from estimators import tolerance_band
from estimators.tolerance_band import Band
from simstudy.extend import Plot


def panels(number: int, subject: str, band: Band, *others: Band) -> Plot:
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    tolerance_band.plot_panels(band, *others, ax=figure.subplots(2, 2))
    caption = (
        f"Figure {number}. {subject}: (a) the readings, (b) the differences with their fitted mean "
        "and standard deviation, (c) the residuals, (d) the simultaneous tolerance bands."
    )
    return Plot(f"figure-{number}", caption, figure)
