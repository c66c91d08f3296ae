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
from robssm.wrapping.densities import DENSITIES, USER_DEFINED
from robssm.wrapping.template import OBJECTIVE, OWN_HEADERS, SourceFile, Template

Edit = tuple[int, int, str]  # the span to replace, and its new text

_SUPPORT = ("tmb/rho.hpp", "tmb/model_support.hpp", "wrap/run.hpp", "wrap/calls.hpp")
_CALL = re.compile(r"(?<![\w:])((?:::)?(?:\w+::)*)(d\w+|expm1)\s*(?:<[\w\s,:]*>\s*)?\(")
_DECLARATION = re.compile(
    r"\b(?:DATA_(?:I?VECTOR|I?MATRIX|I?ARRAY|SCALAR|INTEGER|FACTOR)|PARAMETER(?:_VECTOR|_MATRIX|_ARRAY)?)"
    r"\s*\(\s*(\w+)\s*\)"
)
_LOG_FLAG = re.compile(
    r"\s*(?:const\s+)?(?:int|bool)[\s&]+(?:\w*_|give|do|is|use)?(?i:log)(?:_?p|_\w+)?\s*(?:=\s*(\w+)\s*)?"
)
_MOST_ERROR_LINES = 40


@dataclass(frozen=True)
class _Signature:
    code: int
    log_position: int
    logs_by_default: bool = False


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
    signatures = _signatures(template)
    texts = []
    for position, file in enumerate(template.files):
        edits = [*_include_edits(file), *(_wrapping_edits(file, signatures) if instrumented else ())]
        texts.append(f'#line 1 "@{position}"\n{_edited(file.text, edits)}\n')

    def write(folder: Path) -> None:
        for position, text in enumerate(texts):
            (folder / f"robssm_{position}.hpp").write_text(text, encoding="utf-8")

    support = map(source, _SUPPORT if instrumented else ("wrap/robssm.hpp",))
    code = "\n".join(["#include <TMB.hpp>", *support, '#include "robssm_0.hpp"\n'])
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


def _signatures(template: Template) -> dict[str, list[_Signature]]:
    """TMB's densities, and the user's: functions d... with a flag such as give_log."""
    known = {density.name: [_Signature(code, density.log_position)] for code, density in enumerate(DENSITIES)}
    for _, _, found in template.find(_CALL):
        for position, span in enumerate(_arguments(found.string, found.end())):
            if position and (flag := _LOG_FLAG.fullmatch(found.string, *span)):
                own = _Signature(USER_DEFINED, position, flag[1] in ("1", "true", "TRUE"))
                known.setdefault(found[2], []).append(own)
    return known


def _wrapping_edits(file: SourceFile, signatures: dict[str, list[_Signature]]) -> Iterator[Edit]:
    code = file.code
    for found in OBJECTIVE.finditer(code):
        yield found.end(), found.end(), " robssm::Evaluation robssm_evaluation(this); "
    for found in _DECLARATION.finditer(code):
        yield found.end(), found.end(), f" ROBSSM_DECLARED({found[1]})"
    # An argument's opening must come before that of a call with which it begins, so outer calls go first.
    closings: list[Edit] = []
    for found in _CALL.finditer(code):
        if not _is_call(code, found.start()):
            continue
        if found[2] == "expm1" and found[1] in ("", "TMBad::"):
            yield found.start(), found.end() - 1, "robssm::safe_expm1" + "\n" * found[0].count("\n")
        spans = _arguments(code, found.end())
        candidates = signatures.get(found[2], [])
        matching = [s for extra in (1, 0) for s in candidates if len(spans) == s.log_position + extra]
        matching += [s for s in candidates if s.code == USER_DEFINED and len(spans) > s.log_position]
        if not matching:
            continue
        signature = matching[0]
        enter = f"robssm::enter(__FILE__, __LINE__, {signature.code}, {int(signature.logs_by_default)})"
        yield found.start(), found.start(), f"robssm::leave(({enter}, "
        for position, (start, end) in enumerate(spans):
            is_flag = position == signature.log_position
            if is_flag or position < 3:
                yield start, start, "robssm::give_log(" if is_flag else f"robssm::argument({position}, "
                closings.append((end, end, ")"))
        closings.append((spans[-1][1] + 1, spans[-1][1] + 1, "))"))
    yield from closings


def _is_call(code: str, start: int) -> bool:
    """False for a declaration or a member."""
    before = code[max(start - 200, 0) : start]
    if re.search(r"^[ \t]*#[ \t]*define[ \t]+\w+[ \t]+\Z|#[^\n]*\n\s*\Z", before, re.MULTILINE):
        return not re.search(r"define\s*\Z", before)
    word = re.search(r"(\w+|\.|>|\b(?:Type|double)\s*&)\s*\Z", before)
    return word is None or word[1] in ("return", "else", "do")


def _arguments(code: str, start: int) -> list[tuple[int, int]]:
    """The spans of the arguments that begin at `start`, or none if their bracket is never closed."""
    spans, depth = [], 0
    for found in re.compile(
        r"\b(?:Array|Matrix|SparseMatrix|array|pair|map)\s*<[^<>()]*>|[][(){},;]"
    ).finditer(code, start):
        if depth == 0 and found[0] in ",)":
            spans.append((start, found.start()))
            start = found.end()
            if found[0] == ")":
                return spans
        depth += (found[0] in "([{") - (found[0] in ")]}")
    return []
