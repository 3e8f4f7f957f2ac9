"""R's values as Python holds them: read but not yet converted, or as bytes for another R call."""

import struct
from typing import Any, NamedTuple

import numpy as np

# The type codes and flags of R's serialization format ("R Internals", section 1.8).
SYMBOL, PAIR, CHARACTERS, LOGICAL, INTEGER, REAL, TEXT, LIST, RAW = 1, 2, 9, 10, 13, 14, 16, 19, 24
NULL, REFERENCE = 254, 255
IS_OBJECT, HAS_ATTRIBUTES, HAS_TAG, LATIN_1, UTF_8 = 1 << 8, 1 << 9, 1 << 10, 1 << 14, 1 << 15
MISSING_INTEGER = -(2**31)
HEADER = b"B\n" + struct.pack("3i", 2, 0x040000, 0x020300)  # version 2, in the machine's byte order

_INTEGER = struct.Struct("i")


class RVector(NamedTuple):
    """An array of numbers, or a list of texts or of further values, with R's attributes."""

    kind: int
    values: Any
    attributes: dict[str, Any]

    @property
    def names(self) -> list[str] | None:
        return self.attribute("names")

    def attribute(self, name: str) -> Any:
        """The values of an attribute, or None if it has none of that name."""
        stored = self.attributes.get(name)
        return None if stored is None else stored.values

    def entries(self) -> dict[str, Any]:
        """The values of a named list."""
        return dict(zip(self.names or (), self.values, strict=True))


class RObject:
    """A value that an R function made, on its way to another function.

    An R function gets it unchanged: as the very object if `session` still keeps it under `key`, and
    otherwise from its bytes. A Python function gets what `from_r` makes of its `portable` form.
    """

    __slots__ = ("content", "key", "portable", "session")

    def __init__(
        self, content: bytes, portable: Any = None, session: Any = None, key: str = ""
    ) -> None:
        self.content, self.portable, self.session, self.key = content, portable, session, key

    def __deepcopy__(self, memo: Any) -> "RObject":
        return self  # as nothing can change it

    def __reduce__(self) -> tuple[Any, ...]:
        return RObject, (self.content, self.portable)

    def __del__(self) -> None:
        if self.session is not None:
            self.session.forget(self.key)


def read(content: bytes) -> Any:
    """What R's `serialize` wrote of vectors and lists. Raw vectors become bytes, and NULL None."""
    return _Reader(content).item()


class _Reader:
    """Reads one item after another."""

    def __init__(self, content: bytes) -> None:
        self._content, self._place = content, len(HEADER)
        self._symbols: list[str] = []

    def item(self) -> Any:
        flags = self._integer()
        kind = flags & 255
        if kind == NULL:
            return None
        if kind == REFERENCE:
            return self._symbols[(flags >> 8) - 1]
        if kind == SYMBOL:
            self._symbols.append(self.item())
            return self._symbols[-1]
        length = self._integer()
        if kind == RAW:
            return self._bytes(length)
        if kind == CHARACTERS:
            encoding = "latin-1" if flags & LATIN_1 else "utf-8"
            return None if length < 0 else self._bytes(length).decode(encoding, "replace")
        if kind == REAL:
            values: Any = np.frombuffer(self._bytes(8 * length))
        elif kind in (LOGICAL, INTEGER):
            values = np.frombuffer(self._bytes(4 * length), np.int32)
        else:
            values = [self.item() for _ in range(length)]
        return RVector(kind, values, self._attributes() if flags & HAS_ATTRIBUTES else {})

    def _attributes(self) -> dict[str, Any]:
        by_name = {}
        while self._integer() & 255 == PAIR:
            name = self.item()
            by_name[name] = self.item()
        return by_name

    def _integer(self) -> int:
        self._place += 4
        return _INTEGER.unpack_from(self._content, self._place - 4)[0]

    def _bytes(self, size: int) -> bytes:
        self._place += size
        return self._content[self._place - size : self._place]
