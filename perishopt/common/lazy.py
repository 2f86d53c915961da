"""Public names that load on first use, so that `--help` and worker processes start quickly."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any


def loaded(package: str, homes: Mapping[str, str], name: str) -> Any:
    """For a package's `__getattr__`. `homes` gives each name's module; a module's is itself."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    module = import_module(homes[name])
    return module if homes[name] == f"{package}.{name}" else getattr(module, name)
