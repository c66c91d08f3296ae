"""The bytes of an R file, unpacked a piece at a time so that its size does not matter to memory."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
from typing import Any, BinaryIO

from robssm.limits import MAX_R_UNPACKED_BYTES

_PIECE = 2**20
# R's strongest xz setting needs 65 MB.
_XZ_MEMORY = 2**27


class TooLarge(Exception):
    """A limit of the reader was reached."""


class Unpacked:
    """`take` and `skip` raise EOFError where the file ends too soon."""

    def __init__(self, file: BinaryIO) -> None:
        start = file.read(6)
        file.seek(0)
        self._source: Any = file
        if start.startswith(b"\x1f\x8b"):
            self._source = gzip.GzipFile(fileobj=file)
        elif start.startswith(b"BZh"):
            self._source = bz2.BZ2File(file)
        elif start == b"\xfd7zXZ\x00":
            self._source = _Xz(file)
        self._piece, self._position, self._unpacked = b"", 0, 0

    def take(self, count: int) -> bytes:
        end = self._position + count
        if end > len(self._piece):
            self._check_room(count)
            pieces = [self._piece[self._position :]]
            while sum(map(len, pieces)) < count:
                pieces.append(self._next_piece())
            self._piece, self._position, end = b"".join(pieces), 0, count
        taken, self._position = self._piece[self._position : end], end
        return taken

    def skip(self, count: int) -> None:
        self._check_room(count)
        while self._position + count > len(self._piece):
            count -= len(self._piece) - self._position
            self._piece, self._position = self._next_piece(), 0
        self._position += count

    def finish(self) -> None:
        """Read to the end, where the checksum that shows damage is."""
        while piece := self._source.read(_PIECE):
            self._count(piece)

    def _check_room(self, count: int) -> None:
        if self._unpacked - len(self._piece) + self._position + count > MAX_R_UNPACKED_BYTES:
            raise TooLarge

    def _next_piece(self) -> bytes:
        if not (piece := self._source.read(_PIECE)):
            raise EOFError("it ends too soon")
        self._count(piece)
        return piece

    def _count(self, piece: bytes) -> None:
        self._unpacked += len(piece)
        if self._unpacked > MAX_R_UNPACKED_BYTES + _PIECE:
            raise TooLarge


class _Xz:
    """LZMAFile has no limit on memory, which the file's own header would then choose."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._decoder = file, lzma.LZMADecompressor(memlimit=_XZ_MEMORY)

    def read(self, count: int) -> bytes:
        while not self._decoder.eof:
            packed = self._file.read(io.DEFAULT_BUFFER_SIZE) if self._decoder.needs_input else b""
            if self._decoder.needs_input and not packed:
                raise EOFError("it ends too soon")
            if piece := self._decoder.decompress(packed, count):
                return piece
        return b""
