"""A dumped object names the module that its class was in. This finds that class where it is now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each module that a release had, the new home of each class that users could hold.
MOVED = {
    "fcstats.engine.result": {"Connectivity": "fcstats.result"},
    "fcstats.io.confounds": {"Confounds": "fcstats.loading.confounds"},
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = any(old.startswith(f"{name}.") for old in MOVED)
        ours = name in MOVED or is_package
        return ModuleSpec(name, self, is_package=is_package) if ours else None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED.get(module.__name__, {}).items():
            setattr(module, name, getattr(import_module(home), name))


def forward_old_modules() -> None:
    """It is asked last, so it only ever answers for modules that are no longer there."""
    sys.meta_path.append(_Forwarder())
