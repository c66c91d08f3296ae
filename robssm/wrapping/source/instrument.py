"""Compile a copy of a template in which each density call reports to the wrapper. Lines keep their numbers.

Macros could not do this: users have variables called `dt` and `df`, and densities of their own.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from robssm.build.cache import cached
from robssm.build.templates import source
from robssm.build.tmb_library import build_template
from robssm.errors import CompileError
from robssm.wrapping.source.densities import DENSITIES
from robssm.wrapping.source.syntax import CALL, Definition, arguments, definitions, is_call, statement_end
from robssm.wrapping.source.template import OBJECTIVE, OWN_HEADERS, SourceFile, Template, place_number

Edit = tuple[int, int, str]  # the span to replace, and its new text

_SUPPORT = (
    "tmb/rho.hpp",
    "tmb/model_support.hpp",
    *(f"wrap/{name}.hpp" for name in ("run", "calls", "whitening", "joint_densities", "jacobian")),
)
_CODES = {density.name: code for code, density in enumerate(DENSITIES)}
_DENSITY = re.compile(
    rf"\b(?:{'|'.join(_CODES)})\s*\(|\b(?:ROBSSM|MVNORM|UNSTRUCTURED_CORR|AR1|ARk|SEPARABLE|SCALE|VECSCALE)"
)
# Such a macro asks a library's headers for declarations alone, and the wrapper must see the definitions.
_DECLARATIONS_ONLY = re.compile(r"^[ \t]*#[ \t]*define[ \t]+WITH_\w+_LIB[ \t]*$", re.MULTILINE)
_DECLARATION = re.compile(
    r"\b(?:DATA_(?:I?VECTOR|I?MATRIX|I?ARRAY|SCALAR|INTEGER|FACTOR)|PARAMETER(?:_VECTOR|_MATRIX|_ARRAY)?)"
    r"\s*\(\s*(\w+)\s*\)"
)
_LOG_FLAG = re.compile(
    r"\s*(?:const\s+)?(?:int|bool)[\s&]+((?:\w*_|give|do|is|use)?(?i:log)(?:_?p|_\w+)?)\b.*", re.DOTALL
)
_MOST_ERROR_LINES = 40


@dataclass(frozen=True)
class _Names:
    densities: list[str]  # the user's own
    leading: set[str]  # functions from which a density can be reached
    returned: set[str]  # variables that may hold a part of the nll


def build_wrapped(template: Template) -> Path:
    try:
        return _build(template, instrumented=True)
    except CompileError as error:
        ours = _in_users_terms(template, error)
    try:
        _build(template, instrumented=False)
    except CompileError as error:
        raise CompileError(f"{template.name} does not compile:\n{_in_users_terms(template, error)}") from None
    raise CompileError(f"{template.name} compiles alone, but not with its densities wrapped:\n{ours}")


def _build(template: Template, instrumented: bool) -> Path:
    names = _survey(template)
    texts = []
    for position, file in enumerate(template.files):
        edits = [*_include_edits(file), *(_wrapping_edits(position, file, names) if instrumented else ())]
        texts.append(f'#line 1 "@{position}"\n{_edited(file.text, edits)}\n')

    def write(folder: Path) -> None:
        for position, text in enumerate(texts):
            (folder / f"robssm_{position}.hpp").write_text(text, encoding="utf-8")

    support = map(source, _SUPPORT if instrumented else ("wrap/robssm.hpp",))
    defines = (f"#undef {name}\n#define {name} {value}" for name, value in template.defines)
    code = "\n".join(
        ["#include <TMB.hpp>", "#include <set>", *support, *defines, '#include "robssm_0.hpp"\n']
    )
    flags = [f"-I{cached('wrapped', texts, write)}", *(() if instrumented else ("-fsyntax-only",))]
    return build_template(code, atomics=True, flags=flags, depends=texts)


def _in_users_terms(template: Template, error: CompileError) -> str:
    """The compiler's message with the user's file names, and with the source line under each error."""
    lines = []
    for line in str(error).splitlines():
        if re.match(
            r"(In file included| +) from template\.cpp|In file included from template\.cpp| +\d* \|", line
        ):
            continue
        lines.append(re.sub(r"@(\d+)(?=:)", lambda found: template.files[int(found[1])].name, line)[:400])
        if found := re.match(r"@(\d+):(\d+):\d+: +(fatal error|error|required from here)", line):
            lines.append(f"    {template.source(int(found[1]), int(found[2]))}")
    return "\n".join(lines[:_MOST_ERROR_LINES])


def _edited(text: str, edits: list[Edit]) -> str:
    pieces, done = [], 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [text[done:start], new]
        done = end
    return "".join([*pieces, text[done:]])


def _include_edits(file: SourceFile) -> Iterator[Edit]:
    for found in file.directives():
        if found[1] in file.includes:
            yield *found.span(), f'#include "robssm_{file.includes[found[1]]}.hpp"'
        elif Path(found[1]).name in OWN_HEADERS:
            yield *found.span(), ""
    for found in _DECLARATIONS_ONLY.finditer(file.code):
        yield *found.span(), ""


def _survey(template: Template) -> _Names:
    defined = [own for file in template.files for own in definitions(file.code)]
    densities = sorted({own.name for own in defined if _flag_of(own)})
    classes = {found[1] for _, _, found in template.find(r"\b(?:class|struct)\s+(\w+)")}
    words = [(own.name, set(re.findall(r"\w+", own.text)) - {own.name}, own.text) for own in defined]
    leading = {name for name, _, text in words if _DENSITY.search(text) or name in densities} - classes
    while more := {name for name, used, _ in words if used & leading} - leading - classes:
        leading |= more
    returned = {
        word
        for _, _, found in template.find(OBJECTIVE)
        for statement in re.findall(r"\breturn\b([^;]*);", found.string[found.end() :])
        for word in re.findall(r"\w+", statement)
    }
    for _, _, text in (entry for entry in words if entry[0] in leading):
        returned.update(re.findall(r"\breturn[\s(-]+(\w+)[\s)]*;", text))
    return _Names(densities, leading, returned)


def _flag_of(function: Definition) -> str | None:
    """A user's density is a function d... with a flag such as give_log."""
    flags = (_LOG_FLAG.fullmatch(parameter) for parameter in function.parameters[1:])
    return next((flag[1] for flag in flags if flag), None) if function.name.startswith("d") else None


def _wrapping_edits(position: int, file: SourceFile, names: _Names) -> Iterator[Edit]:
    code = file.code
    for found in OBJECTIVE.finditer(code):
        yield found.end(), found.end(), " robssm::Evaluation robssm_evaluation(this); "
    for found in _DECLARATION.finditer(code):
        yield found.end(), found.end(), f" ROBSSM_DECLARED({found[1]})"
    for own in definitions(code):
        if flag := _flag_of(own):
            yield own.body, own.body, f" robssm::defined({names.densities.index(own.name)}, {flag}); "
    # What opens at one place must do so from the outside in, so statements go first, and then outer calls.
    brackets = [*_statement_brackets(position, file, names), *_call_brackets(position, file, names)]
    yield from ((start, start, opening) for start, _, opening in brackets)
    yield from ((end, end, ")" * (text.count("(") - text.count(")"))) for _, end, text in brackets)
    for found in CALL.finditer(code):
        if found[2] == "expm1" and found[1] in ("", "TMBad::") and is_call(code, found.start()):
            yield found.start(), found.end() - 1, "robssm::safe_expm1" + "\n" * found[0].count("\n")


def _statement_brackets(position: int, file: SourceFile, names: _Names) -> Iterator[Edit]:
    """A sum can call an object or a member, whose name says nothing of the densities behind it."""
    for found in re.finditer(r"\b(\w+)\s*(?:\([^;={}]*?\)|\[[^;={}]*?\])?\s*[-+]=", file.code):
        end = statement_end(file.code, found.end())
        if end is None or found[1] == "operator":
            continue
        place = place_number(position, file.line_at(found.end()))
        # A bracket before the sum can also be that of an if or a for, which hides the variable's name.
        is_nll = not names.returned.isdisjoint(re.findall(r"\w+", found[0]))
        if is_nll:
            yield found.end(), end, f"robssm::added({place}, (robssm::At({place}), "
        elif "(" in file.code[found.end() : end]:
            yield found.end(), end, f"(robssm::At({place}), "


def _call_brackets(position: int, file: SourceFile, names: _Names) -> Iterator[Edit]:
    for found in CALL.finditer(file.code):
        name = found[2]
        if not (name in _CODES or name in names.leading) or not is_call(file.code, found.start()):
            continue
        if not (spans := arguments(file.code, found.end())):
            continue
        start, end, line = found.start(), spans[-1][1] + 1, file.line_at(found.start())
        flag = DENSITIES[_CODES[name]].log_position if name in _CODES else -1
        is_tmbs = len(spans) in (flag, flag + 1)
        if not is_tmbs and name not in names.densities:
            if name in names.leading:
                yield start, end, f"(robssm::At({place_number(position, line)}), "
            continue
        own = names.densities.index(name) if name in names.densities else -1
        function = _CODES[name] if is_tmbs else "robssm::UNDECIDED"
        yield start, end, f'robssm::leave((robssm::enter("@{position}", {line}, {function}, false, {own}), '
        for k, span in enumerate(spans):
            if is_tmbs and k == flag:
                yield *span, "robssm::give_log("
            elif k < 3 and file.code[slice(*span)].strip():
                yield *span, f"robssm::argument({k}, "
