"""The text of a dump as UTF-8 with line feeds, however it was compressed or saved."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import zstandard

from parakin.md.other_formats import refuse_by_signature
from parakin.support.errors import InputError

_BLOCK = 1 << 20
_HEAD = 1 << 10  # enough to tell the format
DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError)


def _plain(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.read, _BLOCK), b"")


def _through(opener: Callable[[BinaryIO], Any], file: BinaryIO) -> Iterator[bytes]:
    with opener(file) as stream:
        yield from iter(partial(stream.read1, _BLOCK), b"")


def _zstd(file: BinaryIO) -> Iterator[bytes]:
    """The library's own reader takes a stream that was cut short for a whole one."""
    stream = None
    while packed := file.read(_HEAD):  # little at a time, since four bytes can unpack to 128 KiB
        while packed:
            if stream is None or stream.eof:
                stream = zstandard.ZstdDecompressor().decompressobj()
            yield stream.decompress(packed)
            packed = stream.unused_data if stream.eof else b""
    if stream is None or not stream.eof:
        raise EOFError


_UNPACKERS: dict[bytes, Callable[[BinaryIO], Iterator[bytes]]] = {
    b"\x1f\x8b": partial(_through, gzip.open),
    b"BZh": partial(_through, bz2.open),
    b"\xfd7zXZ\0": partial(_through, lzma.open),
    b"\x28\xb5\x2f\xfd": _zstd,
    b"\x50\x2a\x4d\x18": _zstd,  # pzstd begins with a frame to skip
}


class DumpText:
    """Going back in a file that is compressed, or not in UTF-8, means reading it again from its start."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        try:
            self._recognise(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def _recognise(self, path: Path) -> None:
        head = b""
        try:
            mark = self._file.read(8)
            self._unpack = next((way for magic, way in _UNPACKERS.items() if mark.startswith(magic)), _plain)
            self._file.seek(0)
            with suppress(EOFError):
                for block in self._unpack(self._file):
                    if len(head := (head + block)[:_HEAD]) == _HEAD:
                        break
        except DAMAGE as error:
            raise InputError(f"{path}: cannot be read: {error}") from None
        wide = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        self._encoding = next(
            (name for name in wide if re.match(r"\ufeff?\s*ITEM:", head.decode(name, "ignore"))), None
        )
        if self._encoding:
            head = head.decode(self._encoding, "ignore").encode()
        head = head.removeprefix(codecs.BOM_UTF8)
        if not head.lstrip().startswith(b"ITEM:"):
            refuse_by_signature(path, head)
        self._bare_returns = bool(re.match(rb"[^\r\n]*\r+[^\r\n]", head))
        self._restart()

    def _restart(self) -> None:
        self._file.seek(0)
        blocks = self._unpack(self._file)
        if self._encoding:
            decoder = codecs.getincrementaldecoder(self._encoding)("replace")
            blocks = (decoder.decode(block).encode() for block in blocks)
        self._blocks = filter(None, blocks)
        self._block = b""
        self._end = 0

    def _with_line_feeds(self, text: bytes) -> bytes:
        return text.replace(b"\r", b"\n") if self._bare_returns else text

    def next_block(self) -> bytes:
        """Empty at the end. A compressed stream that was cut short raises EOFError."""
        self._block = self._with_line_feeds(next(self._blocks, b""))
        self._end += len(self._block)
        return self._block

    def read(self, offset: int, size: int) -> bytes:
        if self._unpack is _plain and not self._encoding:
            self._file.seek(offset)
            return self._with_line_feeds(self._file.read(size))
        if offset < self._end - len(self._block):
            self._restart()
        parts = []
        while True:
            start = self._end - len(self._block)
            parts.append(self._block[max(0, offset - start) : offset + size - start])
            if self._end >= offset + size or not self.next_block():
                return b"".join(parts)
