"""The text of a user's template and of its local includes."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from robssm.errors import InputError
from robssm.readers.text import Place, decode, read_bytes

# The wrapper provides these itself.
OWN_HEADERS = ("TMB.hpp", "robssm.hpp")
INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n]+)[">]', re.MULTILINE)
OBJECTIVE = re.compile(
    r"objective_function\s*<\s*\w+\s*>\s*::\s*operator\s*\(\s*\)\s*\(\s*(?:void\s*)?\)\s*\{"
)
_MOST_LINES = 2**20
_NOT_CODE = re.compile(
    r"""//(?:\\\n|[^\n])*|/\*.*?\*/|R"(\w*)\(.*?\)\1"|"(?:\\.|[^"\\\n])*"|(?<!\w)'(?:\\.|[^'\\\n])*'""",
    re.DOTALL,
)


@dataclass(frozen=True)
class SourceFile:
    name: str
    text: str
    includes: dict[str, int]  # the position in the template of each local file that it names

    @cached_property
    def code(self) -> str:
        """The text with blanks for its comments and literals."""
        return _NOT_CODE.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), self.text)

    def directives(self) -> Iterator[re.Match[str]]:
        """The #include lines that are not commented out."""
        return (found for found in INCLUDE.finditer(self.text) if "#" in self.code[slice(*found.span())])

    def line_at(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1


@dataclass(frozen=True)
class Template:
    files: tuple[SourceFile, ...]  # the first is the one that the user named
    defines: tuple[tuple[str, str], ...] = ()  # macros, with their values

    @property
    def name(self) -> str:
        return self.files[0].name

    def place(self, file: int, line: int) -> Place:
        return Place(self.files[file].name, line)

    def source(self, file: int, line: int) -> str:
        return "".join(self.files[file].text.split("\n")[line - 1 : line]).strip()

    def find(self, pattern: str | re.Pattern[str]) -> Iterator[tuple[int, int, re.Match[str]]]:
        """The file, line and match of each occurrence in the code."""
        for position, file in enumerate(self.files):
            for found in re.finditer(pattern, file.code):
                yield position, file.line_at(found.start()), found

    def declaration(self, name: str) -> tuple[Place, str]:
        """Where the data item or parameter `name` is declared, and with which macro."""
        for file, line, found in self.find(rf"\b((?:DATA_|PARAMETER)\w*)\s*\(\s*{re.escape(name)}\b"):
            return self.place(file, line), found[1]
        return Place(self.name), "The template"


def place_number(file: int, line: int) -> int:
    """A line of a file as one number, for C++."""
    return file * _MOST_LINES + line


def place_of(number: float) -> tuple[int, int]:
    return divmod(int(number), _MOST_LINES)


def read_template(path: Path, include: Any = (), define: Any = ()) -> Template:
    paths = [path.absolute().parent.resolve() / path.name]
    package = next((folder for folder in paths[0].parents[:3] if (folder / "DESCRIPTION").is_file()), None)
    headers = [package / "inst" / "include"] if package else []
    folders = [paths[0].parent, *_folders(include), *headers, *([package / "src"] if package else [])]
    files: list[SourceFile] = []
    for current in paths:
        name = os.path.relpath(current, paths[0].parent)
        if home := next((x for x in folders[1:] if name.startswith("..") and x in current.parents), None):
            name = str(current.relative_to(home))
        file = SourceFile(name, decode(read_bytes(current if files else path), name), {})
        for wanted in (found[1] for found in file.directives() if Path(found[1]).name not in OWN_HEADERS):
            candidates = [folder / wanted for folder in (current.parent, *folders)]
            # A package's build can generate X.h, to declare what its own X.hpp defines.
            candidates += [folder / f"{wanted}pp" for folder in headers if wanted.endswith(".h")]
            if included := next((place.resolve() for place in candidates if place.is_file()), None):
                if included not in paths:
                    paths.append(included)
                file.includes[wanted] = paths.index(included)
        files.append(file)
    template = Template(tuple(files), _defines(define))
    if not any(template.find(OBJECTIVE)):
        advice = " RTMB models are written in R, and cannot be wrapped." * (path.suffix.lower() == ".r")
        raise InputError(
            f"{path}: this is no TMB template, for it has no objective_function<Type>::operator().{advice}"
        )
    return template


def _folders(include: Any) -> list[Path]:
    folders = list(include) if isinstance(include, list | tuple) else [] if include is None else [include]
    for folder in folders:
        if not isinstance(folder, str | os.PathLike) or not os.path.isdir(folder):
            raise InputError(f"include takes folders of headers, and {str(folder)!r} is no folder.")
    return [Path(folder).resolve() for folder in folders]


def _defines(define: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(define, Mapping):
        pairs = [(name, 1 if value is None else value) for name, value in define.items()]
    else:
        texts = list(define) if isinstance(define, list | tuple) else [] if define is None else [define]
        pairs = [(name, value if sign else 1) for name, sign, value in (str(x).partition("=") for x in texts)]
    defines = tuple(
        (str(name), str(int(value) if isinstance(value, bool) else value)) for name, value in pairs
    )
    for name, value in defines:
        if not is_macro(name, value):
            raise InputError(f"define takes NAME or NAME=VALUE on one line, not {f'{name}={value}'!r}.")
    return defines


def is_macro(name: str, value: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)) and value.isprintable() and value[-1:] != "\\"
