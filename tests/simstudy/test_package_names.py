"""A user's own `estimators` or `experiments`, beside the packages that we install."""

import pytest

from tests.support import cli, edit, measure, run, script, write

MODEL = """
    from simstudy import Sample

    def model(rng):
        return Sample(rng.normal(size=3), truth={"mu": 0})
"""
METHOD = "def one(data):\n    return {'mu': 1.0}\n"


@pytest.mark.parametrize(
    ("file", "reference", "imports"),
    [
        ("estimators.py", "estimators.one", ""),
        ("experiments/mine.py", "experiments.mine.one", ""),
        ("estimators/mine.py", "study.py:one", "from estimators.mine import one"),
        (
            "estimators/mine.py",
            "study.py:one",
            "from estimators import Readings\nfrom estimators import mine\none = mine.one",
        ),
    ],
)
def test_a_study_finds_the_users_module_and_sees_its_edits(here, file, reference, imports):
    write(file, METHOD)
    write("model.py", MODEL)
    write("study.py", imports)
    write("study.yaml", f"model: model.py:model\nmethods: {{m: {reference}}}\nreplicates: 3")
    assert measure(run("study.yaml", out="out"), "mean")["value"] == 1
    edit(file, "1.0", "2.0")
    assert measure(run("study.yaml", out="out"), "mean")["value"] == 2


def test_a_program_imports_the_users_folder_and_its_code_counts_as_the_users(here):
    write("estimators/mine.py", METHOD)
    program = """
        import estimators.mine
        from simstudy._freshness.record.fingerprint import Fingerprint

        print(Fingerprint(lambda data: estimators.mine.one(data)).digest)
    """
    before = script(program)
    edit("estimators/mine.py", "1.0", "20.0")
    assert script(program) != before


@pytest.mark.slow
def test_workers_find_the_users_folder(here):
    write("estimators/mine.py", METHOD)
    program = """
        import estimators.mine
        import simstudy

        if __name__ == "__main__":
            methods = {"m": lambda data: estimators.mine.one(data)}
            study = simstudy.Study(lambda rng: simstudy.Sample(0, truth={"mu": 0}), methods)
            print(simstudy.run(study, jobs=2).summary["n_failed"].max())
    """
    assert script(program).split()[-1] == "0"


@pytest.mark.slow
def test_a_module_that_hides_ours_is_named(here):
    write("estimators.py", METHOD)
    program = """
        import simstudy

        try:
            simstudy.run("quiroz2009/size")
        except simstudy.StudyError as error:
            print(error)
    """
    assert "estimators.py hides simstudy's own package estimators" in script(program)
    write("study.py", "from estimators.tdi import bound")
    write("study.yaml", "model: study.py:model\nmethods: {m: study.py:m}")
    assert "rename yours" in cli("run", "study.yaml", status=2)
