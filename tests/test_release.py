"""A program written against a release works in every later one, and keeps its random draws."""

import json

import pytest

from simstudy._config.resolve import resolve
from simstudy._measures.table import TABLE
from tests import release
from tests.support import FIXTURES, needs_r

# Changes for which CHANGELOG.md has an upgrade step.
SAFER_DEFAULTS = {
    ("small_sample", "False", "True"),
    ("empirical_se_mcse", "'normal'", "'kurtosis'"),
}
GONE_FLAGS = {"--label"}


@pytest.fixture(params=sorted((FIXTURES / "release").glob("*.json")), ids=lambda file: file.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_public_name_takes_the_calls_that_it_took(released):
    now = release.public_names()
    for name, parameters in released["names"].items():
        before = [each for each in parameters if not each[0].startswith("_")]
        assert name in now
        positional = [p for p in before if p[1].startswith("POSITIONAL")]
        assert [p[:2] for p in now[name][: len(positional)]] == [p[:2] for p in positional], name
        defaults = {p[0]: p[2] for p in now[name] if not p[0].startswith("_")}
        for parameter, _, default in before:
            assert parameter in defaults, name
            now_default = defaults.pop(parameter)
            if (parameter, default, now_default) not in SAFER_DEFAULTS:
                assert default in ("required", now_default), (name, parameter)
        assert "required" not in defaults.values(), name


def test_every_command_keeps_its_flags(released):
    now = release.flags()
    for command, flags in released["flags"].items():
        assert set(flags) - GONE_FLAGS <= set(now[command])


def test_every_built_in_study_keeps_its_methods(released):
    for name, methods in released["studies"].items():
        assert set(methods) <= set(resolve(name).study.methods)


def assert_same(now, released):
    for key, (value, mcse) in released.items():
        is_share = TABLE[key.split()[-1]].unit in ("share", "rate")
        if is_share and value in (-1, 0, 1) and mcse == 0:  # whose error is no longer 0
            assert (now[key][0], now[key][1] > 0) == (value, True), key
        else:
            assert now[key] == pytest.approx([value, mcse], rel=1e-10, abs=1e-14, nan_ok=True), key


def test_small_studies_give_the_numbers_that_they_gave(released):
    assert_same(release.numbers(), released["numbers"])


@needs_r
def test_a_method_in_r_keeps_its_draws(released):
    assert_same(release.numbers_from_r(), released.get("numbers from R", {}))
