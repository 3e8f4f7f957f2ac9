import dataclasses
import functools

import pytest

from simstudy import StudyError
from simstudy._config.resolve import resolve
from simstudy._plan.plan import Plan
from tests.simstudy import toys
from tests.support import run, write


def plan(*overrides, study="study.yaml"):
    return Plan(resolve(study, overrides).study)


@pytest.mark.parametrize(
    ("override", "labels"),
    [
        ("grid.n=7", [7]),
        ("grid.n=7,8", [7, 8]),
        ("grid.n=[7,8]", [7, 8]),
        ("grid.n=range(2,7,2)", [2, 4, 6]),
    ],
)
def test_an_override_sets_an_axis(files, override, labels):
    assert plan(override).grid.axes[0].labels == labels


def test_overrides_add_remove_and_set_options(files):
    found = plan(
        "~methods.bootstrap",
        "+methods.u=study.t_interval",
        "methods.u.level=0.5",
        "+grid.level=0.8,0.9",
    )
    assert [found.arguments(1)[f"method '{name}'"] for name in "tu"] == [
        {"level": 0.9},
        {"level": 0.5},
    ]


def test_named_settings_and_cells_left_out():
    grid = {"case": {"small": {"n": 3, "shift": 1}, "large": {"n": 9}}, "level": [0.8, 0.9]}
    study = toys.study(grid=grid, exclude=[{"case": "large", "level": 0.9}])
    found = plan("grid.case.large.n=20", study=study)
    assert [found.arguments(i)["the model"] for i in range(len(found.grid))] == [
        {"n": 3, "shift": 1}
    ] * 2 + [{"n": 20}]
    assert len(plan("grid.case=large", study=study).grid) == 1
    assert grid["case"]["large"] == {"n": 9}


@pytest.mark.parametrize("keep", [True, False])
def test_a_method_left_out_of_some_scenarios(keep):
    methods, exclude = {"t": toys.t_interval, "half": toys.first_half}, [{"method": "t", "n": 8}]
    study = toys.study(methods=methods, grid={"n": [6, 8]}, exclude=exclude, reference="t")
    results = run(study, f"keep_replicates={keep}")
    cells = results.summary[["n", "method"]].drop_duplicates().values.tolist()
    assert cells == [[6, "t"], [6, "half"], [8, "half"]]
    assert set(results.comparisons["n"]) == {6}


def test_a_partials_keywords_are_options():
    study = toys.study(methods={"t": functools.partial(toys.t_interval, level=0.5)})
    assert plan(study=study).arguments(0)["method 't'"] == {"level": 0.5}


def test_values_of_mixed_type_make_a_text_column():
    def model(rng, weights):
        return toys.normal(rng)

    results = run(toys.study(model, grid={"weights": [None, [1, 2.0], "even", 3]}, replicates=2))
    assert results.summary["weights"].unique().tolist() == ["null", "[1,2]", "even", "3"]


def test_defaults_lists_groups_and_interpolation(files):
    write("size/big.yaml", "# @package _global_\nreplicates: 77")
    write("size/small.yaml", "# @package _global_\nreplicates: 7")
    write("more.yaml", "defaults: [study, {size: small}]\nseed: ${replicates}\ngrid: {n: [4]}")
    found = resolve("more.yaml", ["size=big"]).study
    assert (found.seed, found.grid) == (77, {"n": [4], "shift": [0, 0.5]})


def test_a_file_builds_on_a_built_in_study_and_picks_its_settings(here):
    write("few.yaml", "defaults: [quiroz2009/size]\ngrid: {design: [2, 9], subjects: 10}")
    found = plan("grid.readings=2", study="few.yaml")
    assert [found.arguments(i)["the model"]["mean_difference"] for i in range(len(found.grid))] == [
        2.5,
        7,
    ]


def test_a_users_file_wins_over_a_built_in_study_of_its_name(files):
    write("quiroz2009/size.yaml", toys.FILES["study.yaml"].replace("study.py", "../study.py"))
    assert list(plan(study="quiroz2009/size.yaml").functions.methods) == ["t", "bootstrap"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_line_ends_and_tabs(files, encoding, ending):
    text = (files / "study.yaml").read_text() + "description: Größe\n"
    (files / "other.yaml").write_bytes(
        text.replace("\n  ", "\n\t").replace("\n", ending).encode(encoding)
    )
    assert resolve("other.yaml").study == dataclasses.replace(
        resolve("study.yaml").study, description="Größe"
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("replicate=5", "did you mean 'replicates'"),
        ("grid.shfit=1", "did you mean 'shift'"),
        ("+grid.levl=0.9", "'levl' .*takes it.*did you mean 'level'"),
        ("+options.levl=0.9", "did you mean 'level'"),
        ("methods.bootstrap.resample=9", "did you mean 'resamples'"),
        ("~methods.botstrap", "did you mean 'bootstrap'"),
        ("methods.t=study.py:t_intervl", "did you mean 't_interval'"),
        ("methods.t=stdy.py:t_interval", "did you mean 'study.py'"),
        ("methods.t=scipy.stat.ttest", "did you mean 'stats'"),
        ("methods.t=study.py", "write file.py:name"),
        ("reference=boot", "did you mean 'bootstrap'"),
        ("+grid.truth=1", "is a column of the results"),
        ("+grid.resamples=9,99", "has no effect"),
        ("~grid.n", "the model needs 'n'"),
        ("grid.n=10,10.0", "twice"),
        ("grid.n=[]", "no values"),
        ("replicates=0", "whole number"),
        ("replicates=2.5", "whole number"),
        ("seed=true", "whole number"),
        ("alpha=5", "between 0 and 1"),
        ("precision.measure=covrage", "did you mean 'coverage'"),
        ("precision.minimum=10", "precision.mcse must be"),
        ("exclude=[{n:[10,30]}]", "leaves no scenario"),
        ("seed", "write key=value"),
        ("seed=${nothing}", "nothing"),
        ("grid.n=range(1,1000000000000)", "too many"),
        ("grid.n=range(2000) grid.shift=range(2000)", "4,000,000 scenarios; the limit"),
    ],
)
def test_a_mistake_is_named_before_any_work(files, overrides, message):
    with pytest.raises(StudyError, match=message):
        plan(*overrides.split())


def test_one_line_indented_with_a_tab(files):
    write("other.yaml", (files / "study.yaml").read_text().replace("\n  t:", "\n\tt:"))
    assert resolve("other.yaml").study == resolve("study.yaml").study


def nested(first, step):
    return "options:\n" + "\n".join(
        [f"  a0: {first}", *(f"  a{i}: {step(i)}" for i in range(1, 30))]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            nested("&a0 [1]", lambda i: f"&a{i} [*a{i - 1}, *a{i - 1}, *a{i - 1}]"),
            "expands to more",
        ),
        (nested("x", lambda i: f"${{options.a{i - 1}}}" * 3), "too many values"),
        (nested("x", lambda i: f"${{.a{i - 1}}}" * 3), "too many values"),
        ("options: &a [*a]", "refers to itself"),
        ("seed: ${seed}", "refers to itself"),
        ("seed: 1\nseed: 2", "line 2: the key 'seed' is given twice"),
        ("options:\n  a:\n\tb: 1", "mixes tabs and spaces"),
        ("seed: [1", "not valid YAML"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("gird: {}", "did you mean 'grid'"),
        ("defaults: [nothing]", "nothing"),
        ("", "must hold keys"),
    ],
)
def test_a_faulty_file_is_refused(here, text, message):
    write("bad.yaml", text)
    with pytest.raises(StudyError, match=message):
        resolve("bad.yaml")


@pytest.mark.parametrize("header", ["# @package", "# @package _global_ twice"])
def test_a_malformed_header_of_an_included_file_is_refused(files, header):
    write("base.yaml", f"{header}\nreplicates: 5\n")
    write("top.yaml", "defaults: [study, base, _self_]\n")
    with pytest.raises(StudyError, match="a header is # @KEY VALUE"):
        resolve("top.yaml")
