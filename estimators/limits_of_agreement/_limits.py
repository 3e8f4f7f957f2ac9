"""The limits, and their confidence intervals: section 2 of Stevens, Steiner & MacKay (2017)."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import DataError, check_positive, check_probability
from estimators._core.readings import Readings
from estimators._core.result import Interval, Result
from estimators.limits_of_agreement._components import Components, Method

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Limits(Result):
    """The limits are `bias` ∓ `multiplier` × `sd`, for test minus reference.

    `averages` and `differences` compare the two means of each of the `subjects` that were used.
    `is_widened` says whether the limits' intervals are wider than those of the normal model.
    """

    subjects: int
    bias: Interval
    sd: float
    lower_limit: Interval
    upper_limit: Interval
    multiplier: float
    linked: bool
    method: Method
    confidence_level: float
    averages: Floats = field(repr=False)
    differences: Floats = field(repr=False)
    data: Readings = field(repr=False)
    is_widened: bool = False

    def to_frame(self) -> "pd.DataFrame":
        """A row for the bias and each limit: `estimate`, `se`, `lower` and `upper`."""
        import pandas as pd

        rows = {name: vars(getattr(self, name)) for name in ("bias", "lower_limit", "upper_limit")}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def __repr__(self) -> str:
        reference, test = self.data.methods
        limits = f"bias ± {self.multiplier:.4g} × {self.sd:.6g}"
        intervals = f"{100 * self.confidence_level:g}% two-sided {self.method} intervals"
        if self.is_widened:
            intervals += ", widened by the jackknife"
        head = f"Limits({test} − {reference}; {self.subjects} subjects; {limits}; {intervals})"
        return f"{head}\n{self.to_frame().to_string(float_format='{:.6g}'.format)}"


def fit(
    data: Readings,
    *,
    content: float = 0.95,
    multiplier: float | None = None,
    linked: bool = False,
    method: Method = "mover",
    confidence_level: float = 0.95,
    within_df: float | None = None,
    robust: bool = True,
) -> Limits:
    """The limits of agreement between single readings, from any numbers of readings a subject.

    `multiplier`, such as 1.96 or 2, replaces the normal quantile for the `content`. Repeated
    readings are taken to be of an unchanging true value. Where it changes from one pair of readings
    to the next, `linked` uses only the differences within pairs.

    The bias has a t interval. For a limit, `method` "mover" (the method of variance estimates
    recovery) combines the bias's interval with chi-square intervals for the variances, and "wald"
    is the limit ± t standard errors, which is too short on the outer side in small samples. "exact"
    is from the noncentral t distribution (Carkeet 2015), needs single readings, and is checked
    against R's `qt`.

    All three assume that every subject is equally noisy. With `robust`, the intervals of "mover"
    are widened where the jackknife over subjects shows the SD to be less certain than that, as when
    a device is noisier on some people. "wald" and "exact" are always as published.

    Linked pairs that share a reading are not independent. `within_df` then gives the degrees of
    freedom that their variance within subjects really has.

    >>> limits = fit(Readings([10, 20, 30, 40], [11, 19, 33, 41]), multiplier=2)
    >>> round(limits.lower_limit.estimate, 3), round(limits.upper_limit.estimate, 3)
    (-2.266, 4.266)
    """
    from scipy import special

    check_probability("content", content)
    check_probability("confidence_level", confidence_level)
    multiplier = -float(special.ndtri((1 - content) / 2)) if multiplier is None else multiplier
    check_positive("multiplier", multiplier)
    parts = Components(Readings.as_block([data]), linked, robust and method == "mover", within_df)
    for fault in parts.faults(method):
        raise DataError(fault)
    used = ~np.isnan(parts.differences[0])
    n, bias, se = int(used.sum()), parts.bias.item(), parts.bias_se.item()
    margin = -float(special.stdtrit(n - 1, (1 - confidence_level) / 2)) * se
    lower, upper = parts.limits(multiplier, method, confidence_level)[:, :, 0].tolist()
    return Limits(
        subjects=n,
        bias=Interval(bias, se, bias - margin, bias + margin),
        sd=parts.sd.item(),
        lower_limit=Interval(*lower),
        upper_limit=Interval(*upper),
        multiplier=multiplier,
        linked=linked,
        method=method,
        confidence_level=confidence_level,
        averages=parts.averages[0, used],
        differences=parts.differences[0, used],
        data=data,
        is_widened=bool((parts.stretches > 1).any()),
    )
