"""The overall concordance correlation coefficient (CCC), for single and repeated readings.

It is 1 where two methods agree perfectly, and 0 where their readings are unrelated. It grows with
the spread of the subjects, so it describes the methods only in a given population.
"""

from estimators.concordance._coefficient import Concordance, estimate_block, fit

__all__ = ["Concordance", "estimate_block", "fit"]
