"""The kinds of thing that work depends on, beside the arguments in its cell's key.

`Dependencies` map the name of each such thing to its digest or version at the time when the work
was computed. A name starts with its kind, as in `file:data.csv` or `library:scipy`.
"""

from collections.abc import Callable, Iterable

from simstudy._errors import listed
from simstudy._freshness.record import files, libraries
from simstudy._freshness.record.files import ABSENT, Folders
from simstudy._store.notes import Began, Dependencies

CODE = "code:"  # a function of the study, with all that it refers to
FILE = "file:"  # the contents of a file that was read
LISTING = "listing:"  # the names of the files that match a pattern
LIBRARY = "library:"  # the version of a Python library
PACKAGE = "package:"  # the contents of an installed package whose version does not identify it
R_PACKAGE = "R package:"
PROCESSOR = "processor:"  # a kind of processor, which outdates no work but can explain a difference
DECLARED = "inputs"  # the names of the files that the study declares
ENGINE = "simstudy"

# Raise this when a release changes any stored number, or what is recorded. Work with another number
# counts only after `--reuse` has tested it. Nothing else about simstudy outdates any work.
ENGINE_NUMBER = "2"


def of_modules(modules: Iterable[str]) -> Dependencies:
    """The libraries that code depends on if it uses these installed modules."""
    used = set(modules)
    versions = {LIBRARY + name: version for name, version in libraries.used_by(used).items()}
    return versions | {PACKAGE + top: libraries.contents(top) for top in libraries.unreleased(used)}


def of_kind(kind: str, dependencies: Dependencies) -> dict[str, str]:
    """The entries of one kind, without the kind in their names."""
    return {k.removeprefix(kind): v for k, v in dependencies.items() if k.startswith(kind)}


def subject(name: str) -> str:
    """The file or library that a name stands for, as a message shows it."""
    return files.shown(name.partition(":")[2] or name)


def describe_change(name: str, before: str, now: str) -> str:
    """In words, a change to anything but the study's own code."""
    if name.startswith(FILE) and now == ABSENT:
        return f"the file {subject(name)} has gone, and work of several versions is stored"
    if name.startswith(FILE):
        return f"the file {subject(name)} {'is new' if before == ABSENT else 'has changed'}"
    if name.startswith(LISTING):
        return f"other files match {subject(name)}"
    if name.startswith(PACKAGE):
        return f"the installed package {subject(name)} has changed"
    if name == DECLARED:
        differing = set(before.splitlines()) ^ set(now.splitlines())
        return f"the list of inputs has changed ({listed(sorted(differing), 3)})"
    if name == ENGINE:
        return "the work was stored by another release of simstudy"
    kind = "the R package " if name.startswith(R_PACKAGE) and subject(name) != "R" else ""
    if kind:  # its version is followed by a digest of its code
        before, now = before.partition("+")[0], now.partition("+")[0]
    if before == now:
        return f"{kind}{subject(name)} has been installed again with other code"
    return f"{kind}{subject(name)} has gone from version {before} to {now}"


class Current:
    """The present digest or version of any dependency. `known` has those found so far.

    Without `folders` nothing is looked up, and whatever is not known counts as absent.
    """

    def __init__(
        self,
        known: Dependencies,
        folders: Folders | None = None,
        r_version: Callable[[str], str] = lambda package: ABSENT,
    ) -> None:
        self.known, self._folders, self._r_version = dict(known), folders, r_version

    def __call__(self, name: str) -> str:
        if name not in self.known:
            self.known[name] = self.look_up(name)
        return self.known[name]

    def look_up(self, name: str) -> str:
        """As it is at this moment, whatever was found before."""
        kind, colon, rest = name.partition(":")
        if self._folders is None:
            return self.known.get(name, ABSENT)
        finders: dict[str, Callable[[str], str]] = {
            FILE: self._folders.digest,
            LISTING: self._folders.listing,
            LIBRARY: libraries.version,
            PACKAGE: libraries.contents,
            R_PACKAGE: self._r_version,
        }
        find = finders.get(kind + colon)
        return find(rest) if find else self.known.get(name, ABSENT)

    def where_it_was_read(self, name: str, run: Began | None) -> str:
        """The digest of a file that is not where this run would look, but may be where that did."""
        if self._folders is None or run is None:
            return ABSENT
        place = self._folders.where_read(name.removeprefix(FILE), run)
        return files.digest(place)
