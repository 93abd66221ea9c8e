"""A dumped object names the module that its class was in. This finds that class where it is now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each module of a release that held a public class or function, and where those are now.
MOVED = {
    "fcstats.comparison": "fcstats.results.comparison",
    "fcstats.engine.computing": "fcstats.engine.connectivity",
    "fcstats.engine.matrix": "fcstats.engine.connectivity",
    "fcstats.engine.result": "fcstats.results.connectivity",
    "fcstats.group.combine": "fcstats.group.one_sample",
    "fcstats.io.confounds": "fcstats.inputs.loading.confounds",
    "fcstats.io.load": "fcstats.inputs.loading.scan",
    "fcstats.io.results": "fcstats.results.saved.opening",
    "fcstats.io.saved.results": "fcstats.results.saved.opening",
    "fcstats.loading.confounds": "fcstats.inputs.loading.confounds",
    "fcstats.loading.series": "fcstats.inputs.loading.scan",
    "fcstats.network_means": "fcstats.results.connectivity",
    "fcstats.result": "fcstats.results.connectivity",
    "fcstats.series.preprocessing": "fcstats.preprocessing",
    "fcstats.timeseries": "fcstats.series.timeseries",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = any(old.startswith(f"{name}.") for old in MOVED)
        ours = name in MOVED or is_package
        return ModuleSpec(name, self, is_package=is_package) if ours else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            for name, value in vars(import_module(MOVED[module.__name__])).items():
                if not name.startswith("__"):
                    setattr(module, name, value)


def forward_old_modules() -> None:
    """It is asked last, so it only ever answers for modules that are no longer there."""
    sys.meta_path.append(_Forwarder())
