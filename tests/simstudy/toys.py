"""Small models and methods whose right answers are known."""

import numpy as np
from scipy import special

from simstudy import Estimate, Sample, Study, blockwise


def normal(rng, *, n: int = 10, shift: float = 0):
    return Sample(rng.normal(shift, 1, n), truth={"mean": shift}, null={"mean": shift == 0})


@blockwise(size=20)
def normal_blocks(rng, size, *, n: int = 10, shift: float = 0):
    return Sample(rng.normal(shift, 1, (size, n)), truth={"mean": shift}, null={"mean": shift == 0})


def t_interval(data, *, level: float = 0.95):
    n = data.shape[-1]
    mean, se = data.mean(axis=-1), data.std(axis=-1, ddof=1) / np.sqrt(n)
    half = special.stdtrit(n - 1, (1 + level) / 2) * se
    p = 2 * special.stdtr(n - 1, -abs(mean / se))
    return {"mean": Estimate(mean, se=se, lower=mean - half, upper=mean + half, p_value=p)}


@blockwise
def t_blocks(data, *, level: float = 0.95):
    return t_interval(data, level=level)


def first_half(data):
    return t_interval(data[: len(data) // 2])


def jittered(data, *, rng):
    return {"mean": Estimate(data.mean() + rng.normal())}


@blockwise(size=7)
def jittered_blocks(data, *, rngs):
    return {"mean": Estimate(data.mean(axis=1) + [rng.normal() for rng in rngs])}


def study(model=normal, **keys):
    keys = {"methods": {"t": t_interval}, "replicates": 50, **keys}
    return Study(model, **keys)


FILES = {
    "study.py": """
        import numpy as np
        from scipy import special
        from simstudy import Estimate, Sample

        def normal(rng, *, n: int, shift: float) -> Sample:
            return Sample(rng.normal(shift, 1, n), truth={"mean": shift}, null={"mean": shift == 0})

        def t_interval(data, *, level: float = 0.95) -> dict[str, Estimate]:
            mean, se, df = data.mean(), data.std(ddof=1) / len(data) ** 0.5, len(data) - 1
            half = special.stdtrit(df, (1 + level) / 2) * se
            p = 2 * special.stdtr(df, -abs(mean / se))
            return {"mean": Estimate(mean, se=se, lower=mean - half, upper=mean + half, p_value=p)}

        def bootstrap(data, *, rng, resamples: int) -> dict[str, Estimate]:
            means = np.sort(rng.choice(data, (resamples, len(data))).mean(axis=1))
            tail = (resamples + 1) // 40
            return {"mean": Estimate(data.mean(), lower=means[tail - 1], upper=means[-tail])}
        """,
    "study.yaml": """
        model: study.py:normal
        methods:
          t: study.py:t_interval
          bootstrap: {_target_: study.py:bootstrap, resamples: 999}
        grid:
          n: [10, 30]
          shift: [0, 0.5]
        replicates: 2000
        seed: 1
        """,
}
