"""Control over when modules load, so that commands and worker processes start quickly."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any


def load_attribute(package: str, homes: Mapping[str, str], name: str) -> Any:
    """Import a public name for a package's `__getattr__`.

    `homes` gives the module of each name. The home of a submodule is that submodule.
    """
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    module = import_module(homes[name])
    return module if homes[name] == f"{package}.{name}" else getattr(module, name)


def import_without_hooks(name: str) -> None:
    """Import a package from `sys.path`, unseen by the hooks that other libraries have installed."""
    spec = None if name in sys.modules else PathFinder.find_spec(name)
    if spec is None or spec.loader is None:
        return  # It is loaded already, or only an ordinary import can find it.
    module = sys.modules[name] = module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise


def import_after(trigger: str, follower: str) -> None:
    """Import `follower` as soon as anyone has imported `trigger`, which may be now."""
    if trigger in sys.modules:
        import_module(follower)
    else:
        sys.meta_path.insert(0, _ImportHook(trigger, follower))


class _ImportHook:
    """Finds `trigger` as Python would, and wraps its loader to import `follower` afterwards.

    Pyomo has no entry point for solvers, and importing it at once would slow every command. This
    uses the finder and loader protocols of `importlib.abc`.
    """

    def __init__(self, trigger: str, follower: str) -> None:
        self._trigger = trigger
        self._follower = follower
        self._finding = False  # It is set while the other finders are asked.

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
