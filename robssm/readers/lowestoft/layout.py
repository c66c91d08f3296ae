"""Which file in a stock's folder holds what."""

import re
from collections.abc import Sequence
from pathlib import Path

from robssm.readers.biology import BIOLOGY
from robssm.readers.lowestoft.search import CATCH_FILE, data_files, files_beside, is_index, only
from robssm.readers.lowestoft.vpa_index import files_in_index
from robssm.readers.text import Place

_FILE_NAMES = {
    "catch": "cn.dat",
    "surveys": "survey.dat",
    "catch_sums": "cn_sum.dat",
    "tags": "tag.dat",
    "weights_of_catch": "cn_weights.dat",
    "weights_of_surveys": "survey_weights.dat",
    **{field: table.file_name for field, table in BIOLOGY.items()},
}
# SAM numbers these files where they differ between catch fleets: cn_00001.dat, cn_00002.dat, ...
_BY_FLEET = ("catch", "catch_sums", *(field for field, table in BIOLOGY.items() if table.is_by_fleet))
_REQUIRED = ("catch", "surveys", "natural_mortality")
_CATCH_OF_ONE_FLEET = re.compile(r"cn[_-]?(\d{1,2}|0\d+|[a-z]|sum|fleet.*)\.dat")
_TAG_DATA = re.compile(r"(tags?|tagging|tag_?data|recap|recaptures?)([_-].*|\d*)\.(dat|txt|csv)")

_Listing = dict[str, list[Path]]


def has_stock_files(files: Sequence[Path]) -> bool:
    return any(CATCH_FILE.fullmatch(path.name.lower()) for path in files) or any(map(is_index, files))


def find_stock_files(
    folder: Path, everything: Sequence[Path], index: Path | None, notes: list[str]
) -> _Listing:
    """Return the files by role: a field of `Stock`, a part of the catch, or the weights of its fleets."""
    listing = data_files(folder, everything) if index is None else files_beside(folder, everything, index)
    beside = {name: paths[0] for name, paths in listing.items()}
    files: _Listing = {}
    for role, name in _FILE_NAMES.items():
        pattern = re.escape(name[:-4]) + (r"(_\d{5})?" if role in _BY_FLEET else "") + r"\.dat"
        if own := sorted(other for other in listing if re.fullmatch(pattern, other)):
            files[role] = [only(listing.pop(other)) for other in own]
            if len(own) > 1 and own[0] == name:
                raise Place(str(files[role][1])).error(
                    f"{name} is there too. Remove the one that is not meant."
                )
    _refuse_unsupported_data(listing)
    if index is not None:
        listed = {role: [path] for role, path in files_in_index(index, beside, notes).items()}
        named = {role: own for role, own in files.items() if role != "catch" and own not in listed.values()}
        files = named | listed
        if "surveys" not in files:
            raise Place(str(index)).error("the index lists no file of surveys, and none lies beside it.")
    if absent := [
        _FILE_NAMES[role] for role in _REQUIRED if role not in files and (role != "catch" or index is None)
    ]:
        raise Place(str(folder)).error(
            f"found no {', '.join(absent)}. A stock needs a saved SAM fit, or catch (cn.dat), surveys "
            "(survey.dat) and natural mortality (nm.dat) in one folder, or a VPA index that lists its files."
        )
    return files


def _refuse_unsupported_data(listing: _Listing) -> None:
    advice = {
        _CATCH_OF_ONE_FLEET: "several catch fleets. Name their files cn_00001.dat, cn_00002.dat, ...",
        _TAG_DATA: "tag data. Name it tag.dat",
    }
    for name, (path, *_) in listing.items():
        for pattern, feature in advice.items():
            if pattern.fullmatch(name):
                raise Place(str(path)).error(
                    f"this file points to {feature} or give the saved SAM fit. "
                    "If the assessment does not use it, move it out of the folder."
                )
