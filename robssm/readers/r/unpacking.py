"""The bytes of an R file, unpacked a piece at a time so that its size does not matter to memory."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import struct
from typing import Any, BinaryIO

from robssm.limits import MAX_R_UNPACKED_BYTES
from robssm.readers.r.objects import TooLarge

_PIECE = 2**20
# R's strongest xz setting needs 65 MB.
_XZ_MEMORY = 2**27
_TEXT_START = struct.Struct(">3xBi")  # the type and the length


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

    @property
    def offset(self) -> int:
        return self._unpacked - len(self._piece) + self._position

    def take(self, count: int) -> bytes:
        end = self._position + count
        if end > len(self._piece):
            pieces = [self._piece[self._position :]]
            while sum(map(len, pieces)) < count:
                pieces.append(self._next_piece())
            self._piece, self._position, end = b"".join(pieces), 0, count
        taken, self._position = self._piece[self._position : end], end
        return taken

    def skip(self, count: int) -> None:
        while self._position + count > len(self._piece):
            count -= len(self._piece) - self._position
            self._piece, self._position = self._next_piece(), 0
        self._position += count

    def skip_texts(self, count: int, kind: int) -> int:
        """Step over those of `count` texts that lie whole in the piece at hand. Return how many."""
        piece, position, last = self._piece, self._position, len(self._piece) - _TEXT_START.size
        skipped = 0
        while skipped < count and position <= last:
            own_kind, length = _TEXT_START.unpack_from(piece, position)
            if own_kind != kind or not 0 <= length <= last - position:
                break
            position, skipped = position + _TEXT_START.size + length, skipped + 1
        self._position = position
        return skipped

    def finish(self) -> None:
        """Read to the end, where the checksum that shows damage is."""
        while piece := self._source.read(_PIECE):
            self._count(piece)

    def _next_piece(self) -> bytes:
        if not (piece := self._source.read(_PIECE)):
            raise EOFError("it ends too soon")
        self._count(piece)
        return piece

    def _count(self, piece: bytes) -> None:
        self._unpacked += len(piece)
        if self._unpacked > MAX_R_UNPACKED_BYTES:
            raise TooLarge(f"unpacks to more than the limit of {MAX_R_UNPACKED_BYTES:,} bytes")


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
