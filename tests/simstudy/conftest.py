import pytest

from tests.simstudy import toys
from tests.support import write


@pytest.fixture
def files(here):
    """A working folder with study.py and study.yaml."""
    for name, text in toys.FILES.items():
        write(name, text)
    return here
