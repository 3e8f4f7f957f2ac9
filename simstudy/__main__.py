"""`python -m simstudy`, which is the same as the `simstudy` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python puts the working folder first, where a user's `estimators.py` would hide a package.
    if Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
        del sys.path[0]

    from simstudy.cli import main

    main(prog_name="simstudy")
