"""The two-way intraclass correlations (ICC) of single readings, for two or more methods or raters.

That for *agreement* counts a rater's constant bias as disagreement, and that for *consistency* does
not. Both grow with the spread of the subjects, so they describe the raters only in a given
population.
"""

from estimators.intraclass._correlations import Intraclass, estimate_block, fit

__all__ = ["Intraclass", "estimate_block", "fit"]
