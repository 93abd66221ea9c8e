"""fMRI functional connectivity with p-values that allow for autocorrelation.

The names in `__all__` are the public interface; every other module is private. They load on
first use, so that `import fcstats` and the command line start at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fcstats._moved import forward_old_modules

__version__ = "0.3.0"
forward_old_modules()

_HOMES = {
    "_messages": ["FcstatsWarning"],
    "calibration": ["calibrate"],
    "engine.computing": ["connectivity"],
    "engine.templates": ["select_neighbors"],
    "results.neighbors": ["load_neighbors"],
    "results.connectivity": ["Connectivity"],
    "connectome": ["ConnectivityMeasure"],
    "group.cohort": ["load_cohort"],
    "group.compare": ["compare"],
    "group.features": ["compare_features"],
    "group.combine": ["group_connectivity"],
    "inputs.loading.confounds": ["load_confounds"],
    "inputs.loading.scan": ["load_timeseries"],
    "results.saved.opening": ["load_connectivity"],
    "series.preprocessing": ["preprocess"],
    "seeding": ["seed_map"],
    "stats.distribution": ["lambda_star"],
    "stats.order": ["active_information_storage", "partial_autocorrelation", "select_order"],
    "stats.single": [
        "correlation",
        "granger_causality",
        "lag",
        "mutual_information",
        "wilks_criterion",
    ],
    "stats.variance": ["correlation_interval", "effective_sample_size"],
    "series.timeseries": ["TimeSeries"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
_MODULES = ["plotting", "simulate"]
__all__ = sorted([*_HOME_OF, *_MODULES])

if TYPE_CHECKING:
    from fcstats import plotting as plotting
    from fcstats import simulate as simulate
    from fcstats._messages import FcstatsWarning as FcstatsWarning
    from fcstats.calibration import calibrate as calibrate
    from fcstats.connectome import ConnectivityMeasure as ConnectivityMeasure
    from fcstats.engine.computing import connectivity as connectivity
    from fcstats.engine.templates import select_neighbors as select_neighbors
    from fcstats.group.cohort import load_cohort as load_cohort
    from fcstats.group.combine import group_connectivity as group_connectivity
    from fcstats.group.compare import compare as compare
    from fcstats.group.features import compare_features as compare_features
    from fcstats.inputs.loading.confounds import load_confounds as load_confounds
    from fcstats.inputs.loading.scan import load_timeseries as load_timeseries
    from fcstats.results.connectivity import Connectivity as Connectivity
    from fcstats.results.neighbors import load_neighbors as load_neighbors
    from fcstats.results.saved.opening import load_connectivity as load_connectivity
    from fcstats.seeding import seed_map as seed_map
    from fcstats.series.preprocessing import preprocess as preprocess
    from fcstats.series.timeseries import TimeSeries as TimeSeries
    from fcstats.stats.distribution import lambda_star as lambda_star
    from fcstats.stats.order import active_information_storage as active_information_storage
    from fcstats.stats.order import partial_autocorrelation as partial_autocorrelation
    from fcstats.stats.order import select_order as select_order
    from fcstats.stats.single import correlation as correlation
    from fcstats.stats.single import granger_causality as granger_causality
    from fcstats.stats.single import lag as lag
    from fcstats.stats.single import mutual_information as mutual_information
    from fcstats.stats.single import wilks_criterion as wilks_criterion
    from fcstats.stats.variance import correlation_interval as correlation_interval
    from fcstats.stats.variance import effective_sample_size as effective_sample_size


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"fcstats.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'fcstats' has no attribute {name!r}")
    return getattr(import_module(f"fcstats.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
