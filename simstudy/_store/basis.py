"""The basis of a piece of work: all that it rests on, beside the arguments in its cell's key.

A basis maps the name of each such thing to a digest or a version, as they were when the work was
computed. The work *fits* for as long as they are the same. A name starts with its kind.
"""

import hashlib
import json
from typing import TypeAlias

Basis: TypeAlias = dict[str, str]

CODE = "code:"  # a function of the study, with all that it refers to
FILE = "file:"  # the contents of a file that was read
LISTING = "listing:"  # the names of the files that match a pattern
LIBRARY = "library:"  # the version of a Python library
R_PACKAGE = "R package:"
DECLARED = "inputs"  # the names of the files that the study declares
ENGINE = "simstudy"

ABSENT = "absent"  # stands for a file or a library that is not there

# Raise this when a change to simstudy would change any stored number, or how work is stored. The
# tests of released numbers fail on such a change. Nothing else about simstudy outdates any work.
ENGINE_NUMBER = "1"


def name_of(basis: Basis) -> str:
    """A short name for a basis, by which its many pieces refer to it."""
    return hashlib.sha256(json.dumps(basis, sort_keys=True).encode()).hexdigest()[:16]
