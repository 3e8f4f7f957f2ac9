"""Two methods' readings on the same subjects."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Floats
from estimators._core.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

_MOST_CELLS = 50_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Readings:
    """The readings of a reference method and a test method, with one row for each subject.

    `reference` and `test` are read-only arrays of the same shape, with NaN where a reading is
    missing. Two readings in the same row and column are linked: they were taken together.

    >>> data = Readings([[494, 490], [395, 397]], [[512, 525], [430]], methods=("Wright", "Mini"))
    >>> data.differences
    array([[18., 35.],
           [35., nan]])
    """

    reference: Floats
    test: Floats
    subjects: tuple[Hashable, ...]
    methods: tuple[str, str]

    def __init__(
        self,
        reference: ArrayLike | Sequence[ArrayLike],
        test: ArrayLike | Sequence[ArrayLike],
        *,
        subjects: Sequence[Hashable] | None = None,
        methods: tuple[str, str] = ("reference", "test"),
    ) -> None:
        """Take each method's readings, as one value or one row of values for each subject.

        Rows may differ in length. A subject with no reading at all is left out.
        """
        first, second = _matrix(reference, methods[0]), _matrix(test, methods[1])
        labels = tuple(range(1, len(first) + 1) if subjects is None else subjects)
        if not len(first) == len(second) == len(labels):
            raise DataError(
                f"{methods[0]} has {len(first)} subjects, {methods[1]} has {len(second)} and there "
                f"are {len(labels)} labels; give one row for each subject, with NaN for a "
                "missing reading"
            )
        if len(set(labels)) < len(labels):
            raise DataError("the subjects' labels are not all different")
        both = np.full((2, len(first), max(first.shape[1], second.shape[1])), np.nan)
        both[0, :, : first.shape[1]], both[1, :, : second.shape[1]] = first, second
        present = ~np.isnan(both)
        for name, values, has_reading in zip(methods, both, present, strict=True):
            if not has_reading.any():
                raise DataError(f"{name} has no readings")
            if (infinite := np.isinf(values).any(axis=1)).any():
                raise DataError(f"subject {labels[infinite.argmax()]} has an infinite {name} value")
        if not present.all():
            rows, columns = present.any(axis=(0, 2)), present.any(axis=(0, 1))
            both = np.ascontiguousarray(both[:, rows][:, :, columns])
            labels = tuple(labels[row] for row in np.flatnonzero(rows))
        both.flags.writeable = False
        fields = {"reference": both[0], "test": both[1], "subjects": labels, "methods": methods}
        self.__dict__.update(fields)

    @classmethod
    def from_frame(
        cls,
        frame: "pd.DataFrame",
        *,
        reference: Hashable,
        test: Hashable,
        subject: str = "subject",
        method: str = "method",
        reading: str | None = "reading",
        value: str = "value",
    ) -> Self:
        """Take a long table, which has one row for each reading.

        `reference` and `test` are the two methods' labels in the table. `subject`, `method`,
        `reading` and `value` are the names of its columns.

        Readings of one subject with the same `reading` label are linked. With `reading=None`
        they are linked in the order of their rows.
        """
        import pandas as pd

        keys = [subject, method] if reading is None else [subject, method, reading]
        for column in (*keys, value):
            if column not in frame:
                raise DataError(f"no column {column!r}; there are {_listed(frame.columns)}")
        if reference == test:
            raise DataError(f"the reference and the test method are both {test!r}")
        for name in (reference, test):
            if not (frame[method] == name).any():
                raise DataError(f"no method {name!r}; there are {_listed(frame[method].unique())}")

        rows = frame[frame[method].isin([reference, test]) | frame[method].isna()]
        order = rows.groupby([subject, method], dropna=False).cumcount().to_numpy()
        present = rows[value].notna().to_numpy()
        rows = rows[present]
        values = pd.to_numeric(rows[value], errors="coerce")
        _refuse_rows(rows, values.isna(), [value], "is not a number")
        _refuse_rows(rows, rows[keys].isna().any(axis=1), keys, "lacks a label")
        if reading is not None:
            _refuse_rows(rows, rows.duplicated(keys), keys, "repeats an earlier row's labels")

        row, labels = pd.factorize(rows[subject], sort=True)
        link = order[present] if reading is None else pd.factorize(rows[reading], sort=True)[0]
        column = pd.Series(link).groupby(row).rank(method="dense").to_numpy(int) - 1
        width = column.max(initial=0) + 1
        if len(labels) * width > _MOST_CELLS:
            raise DataError(f"{len(labels):,} subjects with up to {width:,} readings are too many")
        both = np.full((2, len(labels), width), np.nan)
        both[(rows[method] == test).to_numpy(int), row, column] = values
        return cls(*both, subjects=labels.tolist(), methods=(str(reference), str(test)))

    @staticmethod
    def as_block(data_sets: Sequence["Readings"]) -> "ReadingsBlock":
        """Join data sets into one block. The smaller ones are padded with NaN."""
        shape = np.max([data.test.shape for data in data_sets], axis=0)
        both = np.full((2, len(data_sets), *shape), np.nan)
        for i, data in enumerate(data_sets):
            both[:, i, : len(data), : data.test.shape[1]] = data.reference, data.test
        return ReadingsBlock(*both)

    def __len__(self) -> int:
        """The number of subjects."""
        return len(self.subjects)

    @property
    def differences(self) -> Floats:
        """Test minus reference for each linked pair, and NaN where either is missing."""
        return self.test - self.reference

    @property
    def averages(self) -> Floats:
        """The average of each linked pair, and NaN where either is missing."""
        return (self.test + self.reference) / 2

    @property
    def is_balanced(self) -> bool:
        """Whether no reading is missing, so that every subject has equally many by each method."""
        return not np.isnan(self.differences).any()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each reading, with the columns `subject`, `method`, `reading` and `value`."""
        import pandas as pd

        both = np.stack([self.reference, self.test], axis=1)
        row, method, column = np.nonzero(~np.isnan(both))
        return pd.DataFrame(
            {
                "subject": [self.subjects[i] for i in row],
                "method": np.array(self.methods)[method],
                "reading": column + 1,
                "value": both[row, method, column],
            }
        )

    def __repr__(self) -> str:
        first, second = (np.count_nonzero(~np.isnan(x)) for x in (self.reference, self.test))
        return (
            f"Readings({len(self)} subjects; {first} by the reference {self.methods[0]!r}, "
            f"{second} by the test {self.methods[1]!r})"
        )


@dataclass(frozen=True, eq=False)
class ReadingsBlock:
    """Many simulated data sets, as arrays of shape (data sets, subjects, readings).

    `block[i]` is one data set, as `Readings`, and `block[i:j]` is a smaller block.
    """

    reference: Floats
    test: Floats

    def __post_init__(self) -> None:
        if self.reference.ndim != 3 or self.reference.shape != self.test.shape:
            raise DataError("a block needs two arrays of one shape: data sets, subjects, readings")

    def __len__(self) -> int:
        """The number of data sets."""
        return len(self.reference)

    @overload
    def __getitem__(self, index: int) -> Readings: ...
    @overload
    def __getitem__(self, index: slice) -> "ReadingsBlock": ...
    def __getitem__(self, index: int | slice) -> "Readings | ReadingsBlock":
        kind = ReadingsBlock if isinstance(index, slice) else Readings
        return kind(self.reference[index], self.test[index])


def _matrix(values: ArrayLike | Sequence[ArrayLike], name: str) -> Floats:
    try:
        if isinstance(values, list | tuple):
            rows = [np.atleast_1d(np.asarray(row, dtype=float)) for row in values]
            matrix = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
            for padded, row in zip(matrix, rows, strict=True):
                padded[: len(row)] = row
        else:
            matrix = np.ma.filled(np.asanyarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"the readings of {name} are not rows of numbers: {error}") from None
    if matrix.ndim not in (1, 2):
        raise DataError(f"the readings of {name} have {matrix.ndim} dimensions, not 1 or 2")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _refuse_rows(rows: "pd.DataFrame", faulty: "pd.Series", shown: list[str], fault: str) -> None:
    if faulty.any():
        first = rows[faulty].iloc[0]
        cells = ", ".join(f"{column} {first[column]}" for column in shown)
        raise DataError(f"row {first.name} ({cells}) {fault}")


def _listed(names: Sequence[Hashable]) -> str:
    return ", ".join(map(str, names[:12])) + (", …" if len(names) > 12 else "")
