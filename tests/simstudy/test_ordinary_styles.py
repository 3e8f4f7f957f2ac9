"""Correct studies in ordinary styles get no warning, and a second run uses their work."""

from pathlib import Path

import pytest

from tests.support import computed, run, write

HEAD = """\
import collections, dataclasses, functools, json, logging, os, pathlib, random, re, sqlite3
import subprocess, tempfile, time
import numpy as np, pandas as pd
from simstudy import Estimate, Sample

def sample(data): return Sample(data, truth={"mu": 0})
def answer(x): return {"mu": Estimate(float(x))}
def model(rng): return sample(rng.normal(size=12))
def fit(x): return answer(np.mean(x))
"""
STYLES = {
    "statsmodels": """
import statsmodels.formula.api as smf
def fit(x):
    found = smf.ols("y ~ 1", pd.DataFrame({"y": x})).fit()
    return {"mu": Estimate.wald(found.params.iloc[0], found.bse.iloc[0], df=found.df_resid)}
""",
    "scikit-learn": """
from sklearn.ensemble import RandomForestRegressor
def fit(x, rng):
    forest = RandomForestRegressor(2, random_state=int(rng.integers(2**31)))
    return answer(forest.fit(np.arange(12)[:, None], x).predict([[3]])[0])
""",
    "a pipeline at module level": """
from sklearn import base, linear_model, pipeline, preprocessing
PIPE = pipeline.make_pipeline(preprocessing.StandardScaler(), linear_model.Ridge())
def fit(x): return answer(base.clone(PIPE).fit(np.arange(12.0)[:, None], x)[-1].intercept_)
""",
    "polars": """
import polars as pl
def model(rng): return sample(pl.DataFrame({"y": rng.normal(size=12), "g": ["a", "b"] * 6}))
def fit(x): return answer(x["y"].mean())
""",
    "a lazy frame": """
import polars as pl
def model(rng): return sample(pl.LazyFrame({"y": rng.normal(size=12)}))
def fit(x): return answer(x.select(pl.mean("y")).collect().item())
""",
    "arrow": """
import pyarrow as pa
def model(rng): return sample(pa.table({"y": rng.normal(size=12)}))
def fit(x): return answer(x["y"].to_numpy().mean())
""",
    "a dataclass with columns": """
@dataclasses.dataclass
class Data:
    columns: list
def model(rng): return sample(Data([rng.normal(size=3), rng.normal(size=3)]))
def fit(x): return answer(np.mean(x.columns))
""",
    "a set": """
def model(rng): return sample(set(rng.integers(1000, size=9).tolist()))
def fit(x): return answer(sum(x))
""",
    "a deque": """
def model(rng): return sample(collections.deque(rng.normal(size=9)))
""",
    "dates": """
def model(rng): return sample(np.datetime64("2020") + rng.integers(99, size=5).astype("m8[D]"))
def fit(x): return answer(np.ptp(x).astype(int))
""",
    "a sparse matrix": """
from scipy import sparse
def model(rng): return sample(sparse.csr_array(rng.normal(size=(3, 3))))
def fit(x): return answer(x.sum())
""",
    "a cached critical value": """
from scipy import stats
@functools.cache
def critical(df): return stats.t.ppf(0.975, df)
def fit(x): return {"mu": Estimate(x.mean(), upper=x.mean() + critical(len(x) - 1))}
""",
    "a cached data file": """
@functools.lru_cache
def population(): return pd.read_csv(pathlib.Path(__file__).with_name("data.csv"))["y"].to_numpy()
def model(rng): return sample(rng.choice(population(), 5))
""",
    "a dictionary as a cache": """
WEIGHTS = {}
def fit(x): return answer(x @ WEIGHTS.setdefault(len(x), np.full(len(x), 1 / len(x))))
""",
    "a cache on disk": """
def weight():
    file = pathlib.Path("weight.json")
    if not file.exists():
        file.write_text("0.5")
    return json.loads(file.read_text())
def fit(x): return answer(weight() * x.mean())
""",
    "a temporary file": """
def fit(x):
    with tempfile.NamedTemporaryFile(suffix=".txt") as file:
        np.savetxt(file.name, x)
        return answer(np.loadtxt(file.name).mean())
""",
    "a program in a temporary folder": """
def fit(x):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/in.txt", x)
        subprocess.run(["sort", "-g", "-o", "out.txt", "in.txt"], cwd=folder, check=True)
        return answer(np.loadtxt(f"{folder}/out.txt")[6])
""",
    "a program and its output file": """
def fit(x):
    np.savetxt(f"in{os.getpid()}.txt", x)
    subprocess.run(f"sort -g -o out{os.getpid()}.txt in{os.getpid()}.txt", shell=True, check=True)
    return answer(np.loadtxt(f"out{os.getpid()}.txt")[6])
""",
    "a program that names its own output file": """
def fit(x):
    if os.path.exists("model.out"):
        os.remove("model.out")
    np.savetxt("model.in", x)
    os.system("f=model; sort -g $f.in > $f.out")
    return answer(pd.read_csv("model.out", header=None)[0][6])
""",
    "a file from the model to the method": """
def model(rng):
    np.save(f"data{os.getpid()}.npy", rng.normal(size=5))
    return sample(f"data{os.getpid()}.npy")
def fit(x): return answer(np.load(x).mean())
""",
    "a database of results": """
def fit(x):
    base = sqlite3.connect("log.db", timeout=60)
    base.executescript(f"create table if not exists t (x); insert into t values ({x[0]});")
    base.close()
    return answer(x.mean())
""",
    "a column named like a folder": """
def fit(x): return answer(pd.DataFrame({"out": x})["out"].mean())
""",
    "a file that is written now and then": """
NAME = os.path.join(".", "data.csv")
def fit(x):
    if x[0] > 0.5:
        pd.DataFrame({"y": x}).to_csv(NAME)
    return answer(x.mean())
""",
    "the global generators": """
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
def model(rng): return sample(stats.t.rvs(5, size=12) + random.random())
def fit(x): return answer(RandomForestRegressor(2).fit(np.arange(12)[:, None], x).predict([[3]])[0])
""",
    "a scratch file of compiled code": """
import polars as pl
def fit(x):
    time.sleep(0.01)
    pl.DataFrame({"y": x}).write_csv("scratch.csv")
    return answer(pd.read_csv("scratch.csv")["y"].mean())
""",
    "data as a path": """
def model(rng):
    handle, name = tempfile.mkstemp(suffix=".npy", dir=".")
    os.close(handle)
    np.save(name, rng.normal(size=5))
    return sample(os.path.basename(name))
def fit(x): return answer(np.load(x).mean())
""",
    "a log and a time": """
LOG = logging.getLogger("study")
def fit(x):
    began = time.perf_counter()
    LOG.debug("fitting")
    with open("calls.log", "a") as log:
        print(began, file=log)
    return answer(x.mean()) | {"seconds": time.perf_counter() - began}
""",
    "a callable class": """
class Trimmed:
    def __init__(self, count): self.count = count
    def __call__(self, x): return answer(np.sort(x)[self.count : -self.count].mean())
fit = Trimmed(2)
""",
    "a closure": """
def shrunk(by):
    def method(x): return answer(by * x.mean())
    return method
fit = shrunk(0.9)
""",
    "a database in memory": """
def fit(x):
    base = sqlite3.connect(":memory:")
    found = base.execute("select (? + ?) / 2", x[:2].tolist()).fetchone()[0]
    base.close()
    return answer(found)
""",
    "the standard library's generator, seeded": """
def model(rng):
    own = random.Random(int(rng.integers(2**62)))
    return sample([own.gauss() for _ in range(9)])
""",
}
ONE_FILE = (
    "a scratch file of compiled code",
    "a cache on disk",
    "a program that names its own output file",
)
INPUTS = {"a cached data file": ["<study>/data.csv"]}


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("style", STYLES)
def test_no_warning_and_no_work_twice(here, style, jobs):
    if jobs > 1 and style in ONE_FILE:
        pytest.skip("two workers would write one file at once")
    write("study.py", HEAD + STYLES[style])
    write("data.csv", "y\n1\n2\n5\n-8\n")
    write("study.yaml", "model: study.py:model\nmethods: [study.py:fit]\nreplicates: 12")
    for expected in (12, 0):
        Path("out/manifest.json").unlink(missing_ok=True)
        results = run("study.yaml", out="out", jobs=jobs)
        assert (computed(results), len(results.failures)) == (expected, 0)
        # A cache that is read within a clock's tick of being written counts as the code's own.
        inputs = [name for name in results.manifest["inputs"] if name != "weight.json"]
        assert inputs == INPUTS.get(style, [])
