"""A method written in R, as a Python function. Each process keeps one R process for them all."""

import atexit
import contextlib
import functools
import inspect
import itertools
import os
import re
import secrets
import shutil
import socket
import subprocess
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._code.r_data import Vector, from_r, to_r
from simstudy._contract import Estimate
from simstudy._errors import StudyError, unknown
from simstudy._labelled import NamedNumber
from simstudy._text import read_text

SUFFIXES = (".R", ".r")
_BRIDGE = Path(__file__).with_name("bridge.R")
_SOURCED = re.compile(r"""^[^#\n]*?\bsource\(\s*(?:file\s*=\s*)?["']([^"']+)["']""", re.MULTILINE)
_MOST_BYTES = 10_000_000
_FIELDS = [field.name for field in fields(Estimate)]
_Kind = inspect.Parameter


class RError(Exception):
    """An error in R."""


class RWarning(UserWarning):
    """A warning in R."""


def gathered(file: Path) -> dict[str, str]:
    """The text of an R file, and of those that it sources by a path from its folder."""
    texts: dict[str, str] = {}
    waiting = [file.name]
    while waiting:
        if (name := waiting.pop()) not in texts and (file.parent / name).is_file():
            texts[name] = read_text(file.parent / name, _MOST_BYTES)
            waiting += _SOURCED.findall(texts[name])
    return texts


class _Session:
    """An R process that runs bridge.R. It talks over loopback, so that a method may print."""

    def __init__(self) -> None:
        if not (program := shutil.which("Rscript")):
            raise StudyError(
                "a method in R needs Rscript on the PATH; install R from r-project.org, "
                "or on Debian and Ubuntu with `apt install r-base-core`"
            )
        self.alive = True
        key = secrets.token_hex(16)
        with socket.create_server(("127.0.0.1", 0)) as server:
            self._process = subprocess.Popen(
                [program, _BRIDGE, str(server.getsockname()[1])],
                stdin=subprocess.DEVNULL,
                env=os.environ | {"SIMSTUDY_KEY": key},
                start_new_session=True,  # Ctrl-C is for the parent
            )
            self._link = self._accept(server, key.encode())
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._link.makefile("rb")

    def _accept(self, server: socket.socket, key: bytes) -> socket.socket:
        server.settimeout(0.2)
        while self._process.poll() is None:
            with contextlib.suppress(TimeoutError):
                link, _ = server.accept()
                link.settimeout(5)
                if secrets.compare_digest(link.recv(len(key)), key):
                    link.settimeout(None)
                    return link
                link.close()
        raise StudyError(f"R ended as it started, with the status {self._process.returncode}")

    def ask(self, **request: Any) -> Any:
        """R's answer, with its warnings and its error raised here."""
        content = to_r(request)
        try:
            self._link.sendall(len(content).to_bytes(4, "little") + content)
            if not (size := int.from_bytes(self._replies.read(4), "little")):
                raise ConnectionError
            value, error, messages = from_r(self._replies.read(size)).values
        except BaseException as stop:  # it died, or a timeout or Ctrl-C has left it at work
            end_session()
            if isinstance(stop, ConnectionError):
                raise RError("the R process died") from None
            raise
        for message in messages.values:
            warnings.warn(message, RWarning, stacklevel=1)
        if error is not None:
            raise RError(error.values[0])
        return value

    def close(self) -> None:
        self.alive = False
        self._replies.close()
        self._link.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0.1)  # an idle R ends by itself, and tidies up
        self._process.kill()
        self._process.wait()


_session = functools.cache(_Session)


@atexit.register
def end_session() -> None:
    if _session.cache_info().currsize:
        session = _session()
        _session.cache_clear()
        session.close()


class RMethod:
    """The function `name` of the first of these files.

    `identity` is its code without the comments, with the version of R.
    """

    _numbers = itertools.count()

    def __init__(self, texts: dict[str, str], name: str) -> None:
        self._texts, self._name, self._number = texts, name, next(self._numbers)
        self._session: _Session | None = None
        formals, required, code = (part.values for part in self.start())
        self.identity = name, code, _BRIDGE.read_text("utf-8")
        options = [each for each in formals[1:] if each not in ("...", "rng")]
        parameters = [_Kind("_data", _Kind.POSITIONAL_ONLY), _Kind("rng", _Kind.KEYWORD_ONLY)]
        parameters += [_option(each, _Kind.empty if each in required else None) for each in options]
        parameters += [_Kind("_options", _Kind.VAR_KEYWORD)] * ("..." in formals)
        self.__signature__ = inspect.Signature(parameters)

    def start(self) -> list[Vector]:
        """Have R run the file, and describe the function."""
        file, self._session = next(iter(self._texts)), _session()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RWarning)
                found = self._session.ask(number=self._number, texts=self._texts, name=self._name)
        except RError as error:
            raise StudyError(f"cannot load {file}: {' '.join(str(error).split())}") from None
        if found.names is None:
            raise unknown("function", self._name, found.values, f"in {file}")
        return found.values

    def __call__(self, data: Any, /, *, rng: np.random.Generator, **options: Any) -> Any:
        if not (self._session and self._session.alive):
            self.start()
        seed = int(rng.integers(2**31))
        found = _session().ask(number=self._number, seed=seed, data=data, options=options)
        if found is None or (found.names is None and len(found.values)):
            return None if found is None else found.values
        if isinstance(found.values, np.ndarray):
            return dict(zip(found.names or (), found.values.tolist(), strict=True))
        return {k: _entry(k, v) for k, v in zip(found.names or (), found.values, strict=True)}


def _option(name: str, default: Any) -> inspect.Parameter:
    """A parameter whose name may be a keyword of Python, as `lambda` is."""
    parameter = _Kind("_", _Kind.KEYWORD_ONLY, default=default)
    parameter._name = name  # type: ignore[attr-defined]
    return parameter


def _entry(name: str, found: Vector | None) -> Any:
    """An `Estimate` from a list or vector that is named like one, and otherwise the plain value."""
    if found is None or not set(found.names or ()) & set(_FIELDS):
        return _plain(found)
    given: dict[str, Any] = {}
    for field, value in zip(found.names or (), found.values, strict=True):
        if field not in _FIELDS:
            raise unknown("field", field, _FIELDS, f"of {name!r}")
        given[field] = value if isinstance(value, float) else _plain(value)
    return Estimate(**given)


def _plain(found: Vector | str | None) -> Any:
    if not isinstance(found, Vector):
        return found
    values, names = found
    if isinstance(values, np.ndarray):
        if len(values) == 1:
            return NamedNumber(values[0], names[0]) if names else float(values[0])
        return (
            dict(zip(names or (), values.tolist(), strict=True))
            if names or not len(values)
            else values
        )
    if len(values) == 1 and isinstance(values[0], str):
        return values[0]
    return dict(zip(names, map(_plain, values), strict=True)) if names else [*map(_plain, values)]
