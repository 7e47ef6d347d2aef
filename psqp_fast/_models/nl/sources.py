"""The two encodings of a .nl file. Both give the same sequence of keys, integers, reals and strings."""

import codecs
import struct
from typing import NoReturn, Protocol

INT_RANGE = 2**31


class Source(Protocol):
    def key(self) -> str:
        """Starts a record, and returns its first character; "" at the end of the file."""

    def record(self) -> None:
        """Starts a record that has no key."""

    def integer(self) -> int: ...

    def real(self) -> float: ...

    def constant(self, key: str) -> float:
        """The number after the key n, l or s."""

    def name(self) -> str: ...

    def string(self) -> str:
        """The text after the key h."""

    def remaining(self) -> int:
        """A bound on the records that are still to come."""

    def fail(self, cause: str) -> NoReturn:
        """Raises ValueError, with the file and the place in it."""


class TextSource:
    """A record is a line. Blank lines and comments are skipped."""

    def __init__(self, file: str, content: bytes) -> None:
        self._file = file
        self._lines = decoded(content).split("\n")
        self._number = 0  # of the current line, from 1
        self._fields: list[str] = []  # those left on it, last first

    def key(self) -> str:
        line = self._next_line()
        self._fields = [] if line[:1] == "h" else line[1:].split()[::-1]
        return line[:1]

    def record(self) -> None:
        self._fields = self._next_line().split()[::-1]
        if not self._fields:
            self.fail("the file ends too soon")

    def has_field(self) -> bool:
        return bool(self._fields)

    def integer(self) -> int:
        field = self.name()
        try:
            number = int(field)
        except ValueError:
            self.fail(f"{field!r:.40} is not a whole number")
        if abs(number) > INT_RANGE:
            self.fail(f"{field:.40} is too large")
        return number

    def real(self) -> float:
        field = self.name()
        try:
            return float(field)
        except ValueError:
            self.fail(f"{field!r:.40} is not a number")

    def constant(self, key: str) -> float:
        return self.real()

    def name(self) -> str:
        if not self._fields:
            self.fail("a value is missing")
        return self._fields.pop()

    def string(self) -> str:
        """Written as LENGTH:TEXT, where the text may hold '#' and line ends, and the length counts bytes."""
        length, colon, text = self._lines[self._number - 1].lstrip()[1:].partition(":")
        self._fields = [length if colon else "no length"]
        size = self.integer()
        content = bytearray(text.encode(errors="surrogateescape"))
        while len(content) < size and self._number < len(self._lines):
            content += b"\n" + self._lines[self._number].encode(errors="surrogateescape")
            self._number += 1
        if not 0 <= size <= len(content):
            self.fail(f"the string does not have {size} characters")
        return content[:size].decode(errors="surrogateescape")

    def remaining(self) -> int:
        return len(self._lines) - self._number

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(f"{self._file}, line {self._number}: {cause}") from None

    def _next_line(self) -> str:
        if self._fields:
            self.fail(f"{self._fields[-1]!r:.40} is one value too many")
        lines = self._lines
        while self._number < len(lines):
            line = lines[self._number].partition("#")[0].strip()
            self._number += 1
            if line:
                return line
        return ""


class BinarySource:
    """The bytes after the header. `order` is "<" or ">"."""

    def __init__(self, file: str, content: bytes, start: int, order: str) -> None:
        self._file = file
        self._content = content
        self._place = start
        self._integer = struct.Struct(order + "i")
        self._real = struct.Struct(order + "d")
        self._constants = {"n": self._real, "l": self._integer, "s": struct.Struct(order + "h")}

    def key(self) -> str:
        if self._place == len(self._content):
            return ""
        self._place += 1
        return chr(self._content[self._place - 1])

    def record(self) -> None:
        """Records have no marks."""

    def integer(self) -> int:
        return int(self._unpack(self._integer))

    def real(self) -> float:
        return self._unpack(self._real)

    def constant(self, key: str) -> float:
        return float(self._unpack(self._constants[key]))

    def name(self) -> str:
        size = self.integer()
        if not 0 <= size <= self.remaining():
            self.fail(f"the file does not hold a string of {size} characters")
        self._place += size
        return self._content[self._place - size:self._place].decode(errors="surrogateescape")

    string = name

    def remaining(self) -> int:
        return len(self._content) - self._place

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(f"{self._file}, byte {self._place}: {cause}") from None

    def _unpack(self, form: struct.Struct) -> float:
        if form.size > self.remaining():
            self.fail("the file ends too soon")
        self._place += form.size
        return form.unpack_from(self._content, self._place - form.size)[0]


def decoded(content: bytes) -> str:
    """The text of a file, without a byte order mark, and with one kind of line end."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    else:
        text = content.decode("utf-8-sig", "surrogateescape")
    return text.replace("\r\n", "\n").replace("\r", "\n")
