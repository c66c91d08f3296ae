"""The part of the installed TMB that spec models need, as sources that compile quickly.

Their templates write every density out, so they do without TMB's library of distributions. And nearly all of
a fit's time in TMB goes on playing tapes, so only the code that does that is optimised.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from robssm.build.templates import source

_TAPE_SOURCE = '#include "TMBad/TMBad.cpp"'
_TAPE_SECTIONS = ("TMBad", "global", "graph_transform", "radix")
_NOT_NEEDED = (
    *(
        "TMBad/ad_blas",
        "atomic_math",
        "expm",
        "atomic_convolve",
        "dynamic_data",
        "Vectorize",
        "dnorm",
        "lgamma",
    ),
    *("distributions_R", "convenience", "precompile", "tiny_ad/.*"),
    "tmbutils/(vectorize|tmbutils_extra|R_inla|sparse_matrix_exponential|concat)",
)


@dataclass(frozen=True)
class Units:
    header: str  # in place of TMB.hpp
    tapes: str
    rest: str


def lean_units(include: Path) -> Units | None:
    """From TMB's folder of headers; None if this version is laid out in another way."""
    header = (include / "TMB.hpp").read_text(errors="replace")
    header = re.sub(rf'(?m)^#include "({"|".join(_NOT_NEEDED)})\.hpp".*$', "", header)
    header = re.sub(r'(?m)^#include "tmbutils/newton\.hpp".*$', lambda _: source("tmb/unused.hpp"), header)
    settings, has_eigen, _ = header.partition("#include <Eigen/Dense>")
    if not (has_eigen and _TAPE_SOURCE in header and (path := include / "TMBad" / "TMBad.cpp").is_file()):
        return None
    # That file is many in one, and each begins by including its own header.
    sections = re.split(r'(?m)^(?=#include "\w+\.hpp")', path.read_text(errors="replace"))
    playing = [
        own for own in sections if own.startswith(tuple(f'#include "{n}.hpp"' for n in _TAPE_SECTIONS))
    ]
    others = "".join(own for own in sections if own not in playing)
    # The core of later versions reads this variable, which no header declares.
    for variable in re.findall(r"(?m)^(global \*\*global_ptr) =", "".join(playing)):
        others += f"namespace TMBad {{ extern {variable}; }}\n"
    tapes = source("tmb/tapes.hpp").replace("// SECTIONS\n", "".join(playing))
    return Units(header, f"#define WITH_LIBTMB\n{settings}{tapes}", header.replace(_TAPE_SOURCE, others))
