"""A difference on another kind of processor proves nothing."""

import platform
import subprocess
import sys

import pytest

import simstudy
from simstudy import StudyError
from tests.simstudy.stored_work.sites import reading
from tests.support import cli, edit


@pytest.fixture
def from_elsewhere(again, monkeypatch):
    """Stores work as a processor would that adds this much to every estimate."""

    def store(difference):
        reading("float(os.environ.get('QUIRK', 0))")
        with monkeypatch.context() as patch:
            patch.setenv("QUIRK", str(difference))
            patch.setattr("simstudy._freshness.record.libraries.processor", lambda: "an abacus")
            again()

    return store


def test_the_work_is_kept_and_the_cause_is_named(again, from_elsewhere):
    from_elsewhere(1)
    computed, said = again()
    assert (computed, "another kind of processor (an abacus)" in said) == (0, True)
    assert simstudy.load("out").manifest["processors"] == ["an abacus"]
    said = cli("verify", "out", "-j1")
    assert ("cannot be compared here" in said, "came out as stored" in said) == (True, False)


def test_a_tiny_difference_is_reported_and_passes(from_elsewhere):
    from_elsewhere(1e-6)
    said = cli("verify", "out", "-j1")
    assert "differs by far less than its Monte Carlo error" in said
    assert "came out as stored" in said


def test_reuse_refuses_to_judge_a_change_there(again, from_elsewhere):
    from_elsewhere(1)
    edit("study.py", "x.mean() + OFFSET", "OFFSET + x.mean()")
    with pytest.raises(StudyError, match="--reuse cannot test the stored work here"):
        again(reuse=True)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the kernels are those of x86-64")
def test_the_kind_of_processor_has_the_kernel_of_the_blas(monkeypatch):
    program = "from simstudy._freshness.record.libraries import processor; print(processor())"
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    assert "Nehalem" in subprocess.check_output([sys.executable, "-c", program], text=True)
