"""The files that R's `save` and `saveRDS` write. R's own `load` is not used, because it can run code."""

from __future__ import annotations

import lzma
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

from robssm.readers.r.items import Damaged, Reader
from robssm.readers.r.objects import RObject, TooLarge
from robssm.readers.r.unpacking import Unpacked
from robssm.readers.text import Place

SUFFIXES = (".rdata", ".rda", ".rds")
_OTHER_FORMATS = {
    (b"RDA", b"A\n"): "was saved with ascii = TRUE",
    (b"RDB", b"B\n"): "was saved with xdr = FALSE",
    (b"\x28\xb5",): "is compressed with zstd",
    (b"RDX1",): "is in the format of R before version 1.4",
}


def read_objects(
    path: Path, wanted: Callable[[dict[str, RObject]], Iterable[RObject]] = dict.values
) -> dict[str, RObject]:
    """The objects of the file by name. The one object of an .rds file is named after the file.

    `wanted` picks from their outlines those whose values are read.
    """
    place = Place(str(path))
    try:
        if not path.is_file():
            raise place.error("this is not a file." if path.exists() else "there is no such file.")
        with path.open("rb") as file:
            source = Unpacked(file)
            is_workspace = _read_header(source, place)
            reader = Reader(source)
            top = reader.outline()
            source.finish()
            objects = dict(top.items()) if is_workspace else {path.stem: top}
            file.seek(0)
            reader.fill(wanted(objects), Unpacked(file))
    except TooLarge as limit:
        raise place.error(f'the file {limit}. In R, save the fit alone: saveRDS(fit, "fit.rds").') from None
    except MemoryError:
        raise place.error("there is not enough free memory to read the file.") from None
    except (Damaged, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise place.error(f"the file cannot be read ({reason}).") from error
        raise place.error(f"this R file is damaged ({error}). Copy or save it again.") from None
    return objects


def _read_header(source: Unpacked, place: Place) -> bool:
    """Return whether the file holds named objects, as from `save`."""
    start = source.take(2)
    start += b"" if start == b"X\n" else source.take(5)
    for marks, cause in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise place.error(f"the file {cause}, which is not supported. In R, save it again by default.")
    if start == b"version":
        raise place.error("this is a Git LFS pointer, not the file itself. Run `git lfs pull`.")
    if start not in (b"X\n", b"RDX2\nX\n", b"RDX3\nX\n"):
        raise place.error("this is not a file that R's save() or saveRDS() wrote.")
    version = int.from_bytes(source.take(12)[:4], "big")
    if version not in (2, 3):
        raise Damaged(f"its format has the version {version}")
    if version == 3:
        source.skip(int.from_bytes(source.take(4), "big"))
    return start != b"X\n"
