# The public interface. Type checkers read this list, and so does `__init__.py`.

from . import plotting as plotting
from . import simulate as simulate
from ._messages import FcstatsWarning as FcstatsWarning
from .calibration import calibrate as calibrate
from .connectome import ConnectivityMeasure as ConnectivityMeasure
from .engine.connectivity import connectivity as connectivity
from .engine.templates import select_neighbors as select_neighbors
from .group.cohort import load_cohort as load_cohort
from .group.compare import compare as compare
from .group.features import compare_features as compare_features
from .group.matrices import load_matrices as load_matrices
from .group.one_sample import group_connectivity as group_connectivity
from .inputs.loading.confounds import load_confounds as load_confounds
from .inputs.loading.scan import load_timeseries as load_timeseries
from .preprocessing import preprocess as preprocess
from .results.connectivity import Connectivity as Connectivity
from .results.neighbors import load_neighbors as load_neighbors
from .results.saved.opening import load_connectivity as load_connectivity
from .seeding import seed_map as seed_map
from .series.timeseries import TimeSeries as TimeSeries
from .stats.distribution import lambda_star as lambda_star
from .stats.order import active_information_storage as active_information_storage
from .stats.order import partial_autocorrelation as partial_autocorrelation
from .stats.order import select_order as select_order
from .stats.single import correlation as correlation
from .stats.single import granger_causality as granger_causality
from .stats.single import lag as lag
from .stats.single import modulation as modulation
from .stats.single import mutual_information as mutual_information
from .stats.single import wilks_criterion as wilks_criterion
from .stats.variance import correlation_interval as correlation_interval
from .stats.variance import effective_sample_size as effective_sample_size

__version__: str
