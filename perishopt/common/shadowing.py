"""A user's own `formulations.py` hides the package of that name, which perishopt needs."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_formulations() -> None:
    try:
        spec = find_spec("formulations")
    except ValueError:  # It is loaded, and does not say from where.
        return
    if spec is None or spec.origin is None:
        return
    found = Path(spec.origin)
    if spec.submodule_search_locations is not None:
        found = found.parent
        if (found / "parts").is_dir():
            return
    message = f"{found} hides perishopt's own package `formulations`. Rename it."
    if sys.argv[:1] == ["-m"]:  # As in python -m perishopt: a command ends with one line.
        print(f"perishopt: {message}", file=sys.stderr)
        raise SystemExit(2)
    raise ImportError(message)
