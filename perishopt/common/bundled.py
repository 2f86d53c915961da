"""The data and the gallery: inside the package when installed, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = (_PACKAGE / "data").is_dir()
DATA = _PACKAGE / "data" if _INSTALLED else _PACKAGE.parent / "data"
EXAMPLES = _PACKAGE / "examples" if _INSTALLED else _PACKAGE.parent / "docs" / "examples"
