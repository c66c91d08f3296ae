"""Where the C++ and R files that ship with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# The repository has them beside the package, and the wheel inside it.
_ROOT = _PACKAGE if (_PACKAGE / "cpp_templates").is_dir() else _PACKAGE.parent
CPP_TEMPLATES, R_SUPPORT = _ROOT / "cpp_templates", _ROOT / "r_support"
