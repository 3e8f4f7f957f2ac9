"""One R process with one of the user's files sourced in it.

Each file has its own, so that its options, its generator and its global names reach no other file.
The two talk over loopback, which leaves R free to print.
"""

import atexit
import contextlib
import itertools
import os
import re
import secrets
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from simstudy._errors import StudyError
from simstudy._freshness.record import files, modules
from simstudy._freshness.record.dependencies import R_PACKAGE
from simstudy._freshness.record.files import ABSENT
from simstudy._freshness.record.watcher import unwatched
from simstudy._processes import end_with_parent
from simstudy._r import objects
from simstudy._r.to_r import to_r
from simstudy._store.notes import Dependencies
from simstudy._text import read_text, relative

SUFFIXES = (".R", ".r")
_HERE = Path(__file__).parent
_MOST_BYTES = 10_000_000
_SIZE = struct.Struct("<d")

_sessions: dict[Path, "Session"] = {}


class RError(Exception):
    """An error in R."""


class RDied(RError):
    """The R process has ended, as by a crash or a `quit()`."""


class Said(NamedTuple):
    """An error, a warning or a message of R's, in the call of this number from 0."""

    call: int
    kind: str
    text: str
    calls: str = ""  # those that led to an error


@dataclass
class Script:
    """An R file as the plan found it, which is what every worker runs.

    `texts` has the file itself and, once it has been loaded, those that it sources. `libraries` are
    then the folders in which R looks for packages, and `version` is R's.
    """

    path: Path
    folder: Path  # in which R starts
    texts: dict[Path, bytes]
    seed: int = 0  # of R's generator as the file is loaded
    call: int = 1  # which call of runSimulation is meant, if this is a SimDesign script
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    libraries: list[Path] = field(default_factory=list)
    version: str = ""

    @classmethod
    def read(cls, path: Path, folder: Path, seed: int = 0, call: int = 1) -> "Script":
        """The file as it is now. R may have loaded it just before, to see what kind it is."""
        script = cls(path, folder, {path: read_text(path, _MOST_BYTES).encode()}, seed, call)
        session = _sessions.get(path)
        return session.script if session and session.is_as_new(script) else script

    @property
    def label(self) -> str:
        """The name under which whatever R reads counts for all the functions of this file."""
        return modules.label_of("<module>", {"__file__": self.path})

    def session(self) -> "Session":
        """This file's R process, which is started if there is none."""
        session = _sessions.get(self.path)
        if session is None or session.script.token != self.token:
            if session:
                session.close()
            session = _sessions[self.path] = Session(self)
        return session

    def version_of(self, package: str) -> str:
        """Of R, or of the package that R would load under this name."""
        if package == "R":
            return self.version
        versions = (_version_in(library / package) for library in self.libraries)
        return next((version for version in versions if version != ABSENT), ABSENT)


def _version_in(package: Path) -> str:
    """A package from no repository may change under one version, so its files count too."""
    try:
        description = (package / "DESCRIPTION").read_bytes()
    except OSError:
        return ABSENT
    fields = dict(re.findall(rb"^([\w/]+):\s*(\S+)", description, re.MULTILINE))
    version = fields.get(b"Version", b"").decode()
    if b"Repository" in fields or fields.get(b"Priority") == b"base":
        return version
    folders = (package / name for name in ("R", "libs", "data", "extdata"))
    return f"{version}+{files.digest_of_all(folders)[:8]}"


class Session:
    """Starts R and sources the script. `packages` has the versions of what R has loaded."""

    def __init__(self, script: Script) -> None:
        self.script, self.packages = script, Dependencies()
        self.has_been_called, self._label = False, script.label
        self._keys, self._forgotten = itertools.count(), list[str]()
        self._on_loading: dict[str, Any] = {}  # what R reported of its reads then
        self._digests_on_loading: dict[Path, str] = {}
        self._is_loading = True
        self._stack = contextlib.ExitStack()
        try:
            with unwatched():
                request = self._start()
            self._load(request)
        except BaseException:
            self._stack.close()
            raise
        self._is_loading = False

    def new_key(self) -> str:
        """A name under which R can keep an object."""
        return str(next(self._keys))

    def forget(self, key: str) -> None:
        """Let R drop a kept object, along with the next request."""
        self._forgotten.append(key)

    def is_as_new(self, script: Script) -> bool:
        """Whether a new session for this script would be just like this one."""
        own = self.script
        sourced = {path: text for path, text in own.texts.items() if path != own.path}
        return (
            not self.has_been_called
            and (own.folder, own.seed, own.call) == (script.folder, script.seed, script.call)
            and own.texts[own.path] == script.texts[own.path]
            and all(path.is_file() and path.read_bytes() == text for path, text in sourced.items())
            and all(files.digest(path) == known for path, known in self._digests_on_loading.items())
        )

    def tell_of_loading(self) -> None:
        """Pass on to whoever is watching what the file read as it was sourced."""
        self._tell_watcher(self._on_loading)

    def ask(self, action: str, **request: Any) -> tuple[Any, list[Said]]:
        """R's answer, and all that it said meanwhile."""
        forget, self._forgotten = self._forgotten, []
        content = to_r({"action": action, "forget": forget, **request})
        try:
            self._link.sendall(_SIZE.pack(len(content)) + content)
            values, notes, new_reads = objects.read(self._reply()).values
        except BaseException as stop:  # it died, or a timeout or Ctrl-C has left it at work
            self.close()
            if isinstance(stop, ConnectionError):
                raise RDied("the R process died") from None
            raise
        if new_reads:
            self._take_reads(new_reads.entries())
        self._tell_watcher(new_reads.entries() if new_reads else {})
        said = [note.values for note in notes.values] if notes else []
        return values, [
            Said(int(float(call)) - 1, kind, text.strip(), *rest)
            for call, kind, text, *rest in said
        ]

    def close(self) -> None:
        if _sessions.get(self.script.path) is self:
            del _sessions[self.script.path]
        self._stack.close()

    def _start(self) -> dict[str, Any]:
        """Start R, and return the request that has it load the script."""
        program = shutil.which("Rscript")
        if not program:
            raise StudyError(
                "a function in R needs Rscript on the PATH; install R from r-project.org, "
                "or on Debian and Ubuntu with `apt install r-base-core`"
            )
        temporary = tempfile.TemporaryDirectory(prefix="simstudy-", ignore_cleanup_errors=True)
        scratch = Path(self._stack.enter_context(temporary)).resolve()
        folder, file, copies = self._copies(scratch)
        self._server = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._key = secrets.token_hex(16)
        ours = {"BRIDGE": _HERE, "PORT": self._server.getsockname()[1], "KEY": self._key}
        (scratch / "tmp").mkdir()
        self._process = subprocess.Popen(
            [program, _HERE / "bridge.R"],
            stdin=subprocess.DEVNULL,
            cwd=folder,
            env=os.environ
            | {f"SIMSTUDY_{k}": str(v) for k, v in ours.items()}
            | {"TMPDIR": str(scratch / "tmp")},
            start_new_session=True,  # Ctrl-C is for the parent
            preexec_fn=end_with_parent if sys.platform == "linux" else None,
        )
        self._stack.callback(self._end_process)
        if not self._accept():
            raise StudyError(
                f"R ended as it started in {folder}, with the status {self._process.returncode}"
            )
        return {"file": file, "copies": copies, "working": Path.cwd()}

    def _copies(self, scratch: Path) -> tuple[Path, Path, dict[str, Path]]:
        """Where R starts, the file to source, and the copy that it reads for each of the texts.

        A cluster's worker may not have the study's folder. R then starts among the copies.
        """
        script, mirror = (
            self.script,
            scratch / "code" / self.script.folder.relative_to(self.script.folder.anchor),
        )
        places = {path: scratch / "code" / path.relative_to(path.anchor) for path in script.texts}
        mirror.mkdir(parents=True)
        for path, place in places.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            place.write_bytes(script.texts[path])
        if not (script.folder.is_dir() and script.path.is_file()):
            return mirror, places[script.path], {}
        return (
            script.folder,
            script.path,
            {path.as_posix(): place for path, place in places.items()},
        )

    def _load(self, request: dict[str, Any]) -> None:
        script = self.script
        try:
            seed = script.seed % (2**31 - 1)
            loaded, said = self.ask("load", seed=seed, call=script.call, **request)
        except RDied:
            raise StudyError(
                f"cannot load {script.path.name}: R ended as it sourced the file"
            ) from None
        for error in (each for each in said if each.kind == "error"):
            text = " ".join(error.text.replace(f"{script.path.parent}/", "").split())
            unopened = [each.text for each in said if re.match("cannot open .*file", each.text)]
            if unopened and unopened[-1] != error.text:
                text = f"{unopened[-1]}, from the folder {relative(script.folder)}"
            raise StudyError(f"cannot load {script.path.name}: {text}")
        if not script.libraries:  # so this is the plan's own session
            script.libraries = [Path(name) for name in loaded.entries()["libraries"].values]
            sourced = [script.folder / ".Rprofile", *map(Path, loaded.entries()["sourced"].values)]
            with unwatched():
                script.texts = {p: p.read_bytes() for p in sourced if p.is_file()} | script.texts

    def _take_reads(self, new: dict[str, Any]) -> None:
        self.script.version = self.script.version or new["version"].values[0]
        self.packages[R_PACKAGE + "R"] = new["version"].values[0]
        with unwatched():
            for name, home in new["packages"].entries().items():
                version = _version_in(Path(home.values[0]))
                if version != new["version"].values[0]:  # as it is for those that come with R
                    self.packages[R_PACKAGE + name] = version
                    if (
                        self.script.libraries
                        and Path(home.values[0]).parent not in self.script.libraries
                    ):
                        self.script.libraries.append(Path(home.values[0]).parent)
        if self._is_loading:
            self._on_loading = new
            paths = map(Path, [*(new["opened"].names or ()), *(new["handed"].names or ())])
            self._digests_on_loading = {path: files.digest(path) for path in paths}

    def _tell_watcher(self, new: dict[str, Any]) -> None:
        """Pass on what R has reported of its reads, and the versions of its packages."""
        with unwatched() as watcher:
            if watcher is None:
                return
            reader = (self._label,)
            watcher.used(self.packages, reader)
            if not new:
                return
            for path in new["written"].values:
                watcher.wrote(path)
            for note, stamps in ((watcher.read, new["opened"]), (watcher.handed, new["handed"])):
                for path, seconds in zip(stamps.names or (), stamps.values, strict=True):
                    note(reader, path, round(seconds * 1e9))
            for path in (path for path in new["missed"].values if not Path(path).exists()):
                watcher.read(reader, path)
            for pattern in new["listed"].values:
                watcher.listed(reader, pattern)
            if len(new["commanded"].values):
                watcher.ran_program(reader, new["commanded"].values)

    def _reply(self) -> bytes:
        """If the user's code has closed all of R's connections, R makes a new one."""
        while len(size := self._replies.read(_SIZE.size)) < _SIZE.size:
            if not self._accept():
                raise ConnectionError
        content = self._replies.read(int(_SIZE.unpack(size)[0]))
        if len(content) < _SIZE.unpack(size)[0]:
            raise ConnectionError
        return content

    def _accept(self) -> bool:
        """Wait for R to connect. Returns False if it ends first."""
        self._server.settimeout(0.05)
        while self._process.poll() is None:
            with contextlib.suppress(TimeoutError):
                link = self._stack.enter_context(self._server.accept()[0])
                link.settimeout(5)
                if secrets.compare_digest(link.recv(len(self._key)), self._key.encode()):
                    link.settimeout(None)
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._link, self._replies = link, self._stack.enter_context(link.makefile("rb"))
                    return True
        return False

    def _end_process(self) -> None:
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(0.1)  # an idle R ends by itself once the connection is closed
        finally:  # a timeout may strike during the wait
            self._process.kill()
            self._process.wait()


@atexit.register
def end_sessions() -> None:
    """End every R that this process has started. Any of them starts again when it is needed."""
    for session in list(_sessions.values()):
        session.close()
