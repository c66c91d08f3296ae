"""Which file in a stock's folder holds what."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from robssm.readers.biology import BIOLOGY
from robssm.readers.lowestoft.formats import holds_surveys
from robssm.readers.lowestoft.search import CATCH_FILE, data_files, only
from robssm.readers.text import Place, excerpt, read_lines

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
# A VPA index lists total landings first, which the model does not use, and then these.
_VPA_ORDER = ("catch", "catch_weight", "stock_weight", "natural_mortality", "maturity", "prop_f", "prop_m")
_CATCH_OF_ONE_FLEET = re.compile(r"cn[_-]?(\d{1,2}|0\d+|[a-z]|sum|fleet.*)\.dat")
_TAG_DATA = re.compile(r"(tags?|tagging|tag_?data|recap|recaptures?)([_-].*|\d*)\.(dat|txt|csv)")

_Listing = dict[str, list[Path]]


def has_stock_files(files: Sequence[Path]) -> bool:
    return any(CATCH_FILE.fullmatch(path.name.lower()) or path.name.lower() == "index.txt" for path in files)


def find_stock_files(folder: Path, everything: Sequence[Path], notes: list[str]) -> _Listing:
    """Return the files by role: a field of `Stock`, or the weights of its fleets."""
    listing = data_files(folder, everything)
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
    if "catch" not in files and "index.txt" in listing:
        files |= {
            k: [path] for k, path in _files_in_index(only(listing["index.txt"]), listing, notes).items()
        }
    if absent := [_FILE_NAMES[role] for role in _REQUIRED if role not in files]:
        raise Place(str(folder)).error(
            f"found no {', '.join(absent)}. A stock needs a saved SAM fit, or catch (cn.dat), surveys "
            "(survey.dat) and natural mortality (nm.dat) in one folder, or an index.txt that lists its files."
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


def _files_in_index(index: Path, listing: _Listing, notes: list[str]) -> dict[str, Path]:
    lines = [line for line in read_lines(index) if (line.place.line or 0) > 2]
    if len(lines) <= len(_VPA_ORDER):
        raise Place(str(index)).error(
            "after two title lines, a VPA index lists the files of landings, catch numbers, catch weights, "
            "stock weights, natural mortality, maturity, F and M before spawning, and surveys."
        )
    listed = []
    for place, text in lines[1:]:
        name = PureWindowsPath(text.strip("\"',; \t")).name
        if name.lower() not in listing:
            raise place.error(f"the index lists {excerpt(name)}, which is not in the folder.")
        listed.append((place, only(listing[name.lower()])))
    files = {role: path for role, (_, path) in zip(_VPA_ORDER, listed, strict=False)}
    for place, path in listed[len(_VPA_ORDER) :]:
        if "surveys" not in files and holds_surveys(path):
            files["surveys"] = path
        elif holds_surveys(path):
            raise place.error(f"{path.name} is a second file of surveys. Put all surveys in one file.")
        elif _holds_discards(path):
            raise place.error(
                f"{path.name} splits the catch into landings and discards, which is not supported in an "
                "index. List the total catch numbers and weights second and third, and remove this line."
            )
        else:
            notes.append(f"{index.name} lists {path.name}, which holds no surveys and is not used.")
    if "surveys" not in files and "fleet.txt" in listing:
        files["surveys"] = only(listing["fleet.txt"])
    return files


def _holds_discards(path: Path) -> bool:
    """The second line of a VPA file ends in its type; 21 to 26 are discards and total catch."""
    return any(re.fullmatch(r"\d\W+2[1-6]\W*", line.text) for line in read_lines(path)[:2])
