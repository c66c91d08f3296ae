"""The text of a user's template and of its local includes."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from robssm.errors import InputError
from robssm.readers.text import Place, decode, read_bytes

# The wrapper provides these itself.
OWN_HEADERS = ("TMB.hpp", "robssm.hpp")
INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n]+)[">]', re.MULTILINE)
OBJECTIVE = re.compile(
    r"objective_function\s*<\s*\w+\s*>\s*::\s*operator\s*\(\s*\)\s*\(\s*(?:void\s*)?\)\s*\{"
)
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


def read_template(path: Path) -> Template:
    paths = [path.absolute()]
    files: list[SourceFile] = []
    for current in paths:
        name = os.path.relpath(current, paths[0].parent)
        file = SourceFile(name, decode(read_bytes(current if files else path), name), {})
        for wanted in (found[1] for found in file.directives() if Path(found[1]).name not in OWN_HEADERS):
            candidates = (folder / wanted for folder in (current.parent, paths[0].parent))
            if included := next((place.resolve() for place in candidates if place.is_file()), None):
                if included not in paths:
                    paths.append(included)
                file.includes[wanted] = paths.index(included)
        files.append(file)
    template = Template(tuple(files))
    if not any(template.find(OBJECTIVE)):
        raise InputError(
            f"{path}: this is no TMB template, for it has no objective_function<Type>::operator()."
        )
    return template
