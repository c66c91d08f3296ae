"""Which file in a stock's folder holds what."""

import re
from pathlib import Path, PureWindowsPath

from robssm.readers.biology import BIOLOGY
from robssm.readers.lowestoft.formats import holds_surveys
from robssm.readers.lowestoft.search import config_file, data_files, files_under, only
from robssm.readers.text import Place, excerpt, read_lines

_FILE_NAMES = {
    "catch": "cn.dat",
    "surveys": "survey.dat",
    "weights_of_catch": "cn_weights.dat",
    "weights_of_surveys": "survey_weights.dat",
    **{field: table.file_name for field, table in BIOLOGY.items()},
}
_REQUIRED = ("catch", "surveys", "natural_mortality")
# A VPA index lists total landings first, which the model does not use, and then these.
_VPA_ORDER = ("catch", "catch_weight", "stock_weight", "natural_mortality", "maturity", "prop_f", "prop_m")
_CATCH_OF_ONE_FLEET = re.compile(r"cn[_-]?(\d{1,2}|0\d+|[a-z]|sum|fleet.*)\.dat")
_TAG_DATA = re.compile(r"(tags?|tagging|tag_?data|recap|recaptures?)([_-].*|\d*)\.(dat|txt|csv)")

_Listing = dict[str, list[Path]]


def find_stock_files(folder: Path, notes: list[str]) -> dict[str, Path]:
    """Return the files by role: a field of `Stock`, or the weights of its fleets."""
    if not folder.is_dir():
        cause = "this is a file" if folder.exists() else "there is no such folder"
        raise Place(str(folder)).error(f"{cause}. Give the folder that holds cn.dat or index.txt.")
    everything = files_under(folder)
    listing = data_files(folder, everything)
    _refuse_unsupported_data(listing)
    files = {role: only(listing[name]) for role, name in _FILE_NAMES.items() if name in listing}
    if "catch" not in files and "index.txt" in listing:
        files |= _files_in_index(only(listing["index.txt"]), listing, notes)
    if absent := [_FILE_NAMES[role] for role in _REQUIRED if role not in files]:
        raise Place(str(folder)).error(
            f"found no {', '.join(absent)}. A stock needs catch (cn.dat), surveys (survey.dat) and natural "
            "mortality (nm.dat), in this folder or in data/, or an index.txt that lists its files."
        )
    if config := config_file(folder, everything, files["catch"], notes):
        files["config"] = config
    else:
        notes.append("There is no model.cfg, so SAM's default configuration is used.")
    return files


def _refuse_unsupported_data(listing: _Listing) -> None:
    for name, (path, *_) in listing.items():
        for pattern, feature in ((_CATCH_OF_ONE_FLEET, "several catch fleets"), (_TAG_DATA, "tag data")):
            if pattern.fullmatch(name):
                raise Place(str(path)).error(
                    f"this file points to {feature}, which are not supported. "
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
