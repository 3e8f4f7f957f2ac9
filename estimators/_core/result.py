"""The base of every result object."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Named fields that print to six digits. Subclasses repeat this decorator."""

    def to_frame(self) -> "pd.DataFrame":
        """The scalar fields as one row."""
        import pandas as pd

        return pd.DataFrame([{k: v for k, v in self._shown().items() if np.isscalar(v)}])

    def __repr__(self) -> str:
        with np.printoptions(precision=6, threshold=8):
            lines = [
                f"    {name}={value:.6g}," if isinstance(value, float) else f"    {name}={value!r},"
                for name, value in self._shown().items()
            ]
        return "\n".join([f"{type(self).__name__}(", *lines, ")"])

    def _shown(self) -> dict[str, object]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.repr}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Interval(Result):
    """An estimate, its standard error, and its two-sided confidence interval."""

    estimate: float
    se: float
    lower: float
    upper: float
