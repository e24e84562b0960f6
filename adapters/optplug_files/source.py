"""The one place where a problem file is opened: gzip, the size limit and encodings."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from pathlib import Path

#: Parsing takes several times a file's size in memory, and a small gzip file can hold gigabytes.
LIMIT_MB = 256
LIMIT_VARIABLE = "OPTPLUG_MAX_FILE_MB"

_MB = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"(\xb5/\xfd": "zstd"}
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class FileError(ValueError):
    """A file that cannot be read, with the place and the cause."""

    def __init__(self, path: Path | str, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        place = self.path if self.line is None else f"{self.path}, line {self.line}"
        return f"{place}: {self.cause}"


def read_bytes(path: Path) -> bytes:
    """Return the file's content, decompressed if it is gzip, whatever its name says."""
    limit = _limit()
    with open(path, "rb") as file:
        packed = file.peek(2).startswith(_GZIP_MAGIC)
        if not packed and os.fstat(file.fileno()).st_size > limit * _MB:
            raise _too_large(path, limit)
        stream = gzip.GzipFile(fileobj=file) if packed else file
        chunks = []
        try:
            while chunk := stream.read(_MB):
                chunks.append(chunk)
                if len(chunks) > limit:
                    raise _too_large(path, limit)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            cause = f"the gzip data is cut off or damaged ({error}); fetch the file again"
            raise FileError(path, None, cause) from None
    data = b"".join(chunks)
    for magic, kind in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise FileError(path, None, f"this is a {kind} archive; unpack it, or use gzip")
    return data


def decode(data: bytes, path: Path) -> str:
    """Return `data` as text whose lines end in a line feed alone.

    Text that is not Unicode is taken as Windows-1252. Only names and comments depend on that.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding is not None:
            cause = f"the {encoding} text is damaged at byte {error.start}; save it as UTF-8"
            raise FileError(path, None, cause) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_WINDOWS)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (nul := text.find("\0")) >= 0:
        raise FileError(path, text.count("\n", 0, nul) + 1, "this is binary data, not text")
    # A web page leaves no-break spaces in what is copied from it, and DOS an end-of-file mark.
    return text.replace("\xa0", " ").removesuffix("\x1a")


def read_text(path: Path) -> str:
    """Return the file's content as text."""
    return decode(read_bytes(path), path)


# The five bytes that Windows-1252 leaves undefined stay distinct, so no two names merge.
_WINDOWS = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}


def _limit() -> int:
    given = os.environ.get(LIMIT_VARIABLE, str(LIMIT_MB))
    if not (given.isdecimal() and int(given)):
        raise ValueError(f"{LIMIT_VARIABLE} is {given!r}; it must be a positive whole number")
    return int(given)


def _too_large(path: Path, limit: int) -> FileError:
    cause = f"it holds more than the limit of {limit} MB; set {LIMIT_VARIABLE} to raise the limit"
    return FileError(path, None, cause)
