"""Public names that load on first use, so that `--help` and worker processes start quickly."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def loaded(package: str, homes: Mapping[str, str], name: str) -> Any:
    """For a package's `__getattr__`. `homes` gives each name's module; a module's is itself."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    module = import_module(homes[name])
    return module if homes[name] == f"{package}.{name}" else getattr(module, name)


def import_after(trigger: str, follower: str) -> None:
    """Import `follower` as soon as anyone has imported `trigger`, which may be now."""
    if trigger in sys.modules:
        import_module(follower)
    else:
        sys.meta_path.insert(0, _Watch(trigger, follower))


class _Watch:
    """Finds `trigger` as Python would, and stands in for its loader."""

    def __init__(self, trigger: str, follower: str) -> None:
        self._trigger, self._follower, self._finding = trigger, follower, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self._trigger or self._finding:
            return None
        self._finding = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._finding = False
        if spec is not None:
            self._loader, spec.loader = spec.loader, self
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        import_module(self._follower)
