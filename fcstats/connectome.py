"""nilearn's ConnectivityMeasure, with more kinds and with significance."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from nilearn import connectome, signal
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from fcstats._kinds import KINDS, SPELLINGS, get_kind
from fcstats._messages import check_choice, check_count, check_share, holding_notices, name_some
from fcstats._types import Array
from fcstats.engine.connectivity import compute
from fcstats.engine.model import Model
from fcstats.engine.setup import warn_of_degenerate
from fcstats.engine.templates import neighbors_of
from fcstats.results.atlases import Groups, group_names
from fcstats.results.connectivity import Connectivity
from fcstats.results.neighbors import Neighbors
from fcstats.series.cleaning import FILTER_FIRST
from fcstats.series.timeseries import TimeSeries, as_timeseries, with_cleaning
from fcstats.stats.arguments import column_names
from fcstats.stats.fdr import METHODS

_NILEARN_KINDS = ("covariance", "correlation", "partial correlation", "tangent", "precision")
# Modulation needs each subject's own design, which only `connectivity` takes.
_TESTABLE = tuple(name for name, kind in SPELLINGS.items() if not KINDS[kind].arguments)
_OURS = [name for name in KINDS if name in _TESTABLE]


class ConnectivityMeasure(connectome.ConnectivityMeasure, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Compute connectivity matrices for many subjects, and test their edges.

    nilearn's five kinds are computed by nilearn and give its numbers. A subject is an array, a
    DataFrame or a TimeSeries of shape (volumes, regions); lengths may differ.

    For mutual information, Granger causality and lag, the diagonal and any edge that cannot be
    computed are 0, so the output can feed a classifier; `significance` says which those are.
    Directed matrices have row = source and column = target, and are never symmetrised. Without
    `alpha`, input that a test would decline gives its numbers with a warning.

    Parameters
    ----------
    cov_estimator : estimator, default=None
        For nilearn's kinds; Ledoit-Wolf by default. Tests always use unshrunk statistics.
    kind : str, default="covariance"
        "covariance", "correlation", "partial correlation", "tangent", "precision", or any other
        kind of `connectivity`.
    vectorize : bool, default=False
        Return each matrix as a vector: its lower triangle, or row by row if it is directed.
    discard_diagonal : bool, default=False
        Leave the diagonal out of the vectors.
    standardize : bool, default=True
        As in nilearn.
    verbose : int, default=0
        As in nilearn.
    alpha : float, default=None
        If set, `transform` zeroes the edges whose q-value is above it, or that are untested.
    method : {"bh", "by", "holm", "bonferroni"}, default="bh"
        The correction behind `alpha`.
    order : int or str, default="auto"
        As in `connectivity`. The statistic grows with the order, so fix it to compare subjects.
    source_order : int or str, default=None
        As in `connectivity`.
    groups : sequence or mapping, default=None
        As in `connectivity`.
    neighbors : "auto", int, or what `select_neighbors` returns, default=None
        For the partial and conditional kinds: condition each pair on a few regions. `fit` chooses
        them on its subjects, and `transform` uses those. Partial correlation is then unshrunk,
        and is not nilearn's.
    n_components : int or str, default=None
        As in `connectivity`.
    require_lead : bool, default=False
        As in `connectivity`. It bears on `alpha` and `significance`.
    n_confounds : int, or a list with one for each subject, default=None
        How many confounds a masker has regressed out, after its filter, as nilearn's do. Tests
        allow for them. A TimeSeries that carries its own count keeps that.
    adjust_dof : bool, default=True
        As in `connectivity`.
    test : {"modified", "fast", "f", "chi2"}, default="modified"
        As in `connectivity`.
    window : str, default=None
        As in `connectivity`.
    truncation : int, default=None
        As in `connectivity`.
    n_jobs : int, default=None
        As in `connectivity`.

    Attributes
    ----------
    cov_estimator_ : estimator or None
        None for the kinds that nilearn lacks.
    labels_ : list of str
        The regions' names. Later subjects that carry names are put in this order.
    mean_ : numpy.ndarray
        The mean matrix, before any threshold; for "tangent", the geometric mean.
    n_features_in_ : int
        The number of regions.
    neighbors_ : object or None
        The neighbours that `fit` chose, as `select_neighbors` gives them.
    whitening_ : numpy.ndarray or None
        As in nilearn.

    See Also
    --------
    connectivity, nilearn.connectome.ConnectivityMeasure

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> subjects = [fcstats.simulate.bold_network(8, rng=seed).series for seed in range(3)]
    >>> measure = fcstats.ConnectivityMeasure(
    ...     kind="granger causality", order=2, vectorize=True, discard_diagonal=True, alpha=0.05
    ... )
    >>> measure.fit_transform(subjects).shape, measure.get_feature_names_out()[0]
    ((3, 56), 'A1 -> A2')
    """

    mean_: Array
    n_features_in_: int

    # scikit-learn's hooks for the help link in notebooks
    _doc_link_module = "fcstats"
    _doc_link_template = (
        "https://nilearn.github.io/stable/modules/generated/"
        "nilearn.connectome.ConnectivityMeasure.html"
    )

    def __init__(
        self,
        cov_estimator: Any = None,
        kind: str = "covariance",
        vectorize: bool = False,
        discard_diagonal: bool = False,
        standardize: Any = True,
        verbose: int = 0,
        *,
        alpha: float | None = None,
        method: str = "bh",
        order: int | str = "auto",
        source_order: int | str | None = None,
        groups: Groups | None = None,
        neighbors: int | str | Neighbors | None = None,
        n_components: int | str | None = None,
        require_lead: bool = False,
        n_confounds: int | Sequence[int] | None = None,
        adjust_dof: bool = True,
        test: str = "modified",
        window: str | None = None,
        truncation: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(cov_estimator, kind, vectorize, discard_diagonal)
        # Not every nilearn takes these two.
        self.standardize = standardize
        self.verbose = verbose
        self.alpha = alpha
        self.method = method
        self.order = order
        self.source_order = source_order
        self.groups = groups
        self.neighbors = neighbors
        self.n_components = n_components
        self.require_lead = require_lead
        self.n_confounds = n_confounds
        self.adjust_dof = adjust_dof
        self.test = test
        self.window = window
        self.truncation = truncation
        self.n_jobs = n_jobs

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "kind" and isinstance(value, str) and value == "partial-correlation":
            value = "partial correlation"  # nilearn computes this kind, and knows one spelling
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An estimator that an earlier release dumped gets the defaults of the newer parameters."""
        super().__setstate__(vars(ConnectivityMeasure()) | state)

    def fit(self, X: Any, y: Any = None) -> "ConnectivityMeasure":
        """Compute `mean_` from a list of subjects. `y` is ignored.

        See Also
        --------
        transform, fit_transform

        Examples
        --------
        >>> import fcstats
        >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(2)]
        >>> measure = fcstats.ConnectivityMeasure(kind="mi", vectorize=True)
        >>> measure.fit(scans).mean_.shape
        (4, 4)
        """
        subjects, labels = self._subjects(X, None)
        self.neighbors_ = self._choose_neighbors(subjects)
        if self._added:
            self._fit_added(subjects, self._results(subjects, None))
        else:
            super().fit(_as_arrays(subjects))
            self._warn_of_degenerate(subjects)
        self._name_regions(labels)
        return self

    def fit_transform(self, X: Any, y: Any = None, confounds: Any = None) -> Array:
        """Do `fit` and `transform` in one computation.

        See Also
        --------
        fit, transform

        Examples
        --------
        >>> import fcstats
        >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(2)]
        >>> measure = fcstats.ConnectivityMeasure(kind="mi", vectorize=True)
        >>> measure.fit_transform(scans).shape
        (2, 10)
        """
        subjects, labels = self._subjects(X, None)
        self._check_confounds(confounds)
        self.neighbors_ = self._choose_neighbors(subjects)
        if self._added:
            results = self._results(subjects, self.test if self.alpha else None)
            output = self._finish(self._fit_added(subjects, results), results, confounds)
        else:
            output = super().fit_transform(
                _as_arrays(subjects), confounds=None if self.alpha else confounds
            )
            output = self._threshold_nilearn(output, subjects, confounds)
        self._name_regions(labels)
        return output

    def transform(self, X: Any, confounds: Any = None) -> Array:
        """Return each subject's matrix or vector. `confounds` are regressed out across subjects.

        See Also
        --------
        fit, significance

        Examples
        --------
        >>> import fcstats
        >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(2)]
        >>> measure = fcstats.ConnectivityMeasure(kind="mi", vectorize=True)
        >>> measure.fit(scans).transform(scans[:1]).shape
        (1, 10)
        """
        check_is_fitted(self)
        subjects, _ = self._subjects(X, self.labels_)
        self._check_confounds(confounds)
        if self._added:
            results = self._results(subjects, self.test if self.alpha else None)
            return self._finish(_finite(results), results, confounds)
        # nilearn refits its covariance estimator in transform, so hand it a copy.
        scratch = copy.copy(self)
        scratch.cov_estimator_ = clone(self.cov_estimator_)
        output = super(ConnectivityMeasure, scratch).transform(
            _as_arrays(subjects), confounds=None if self.alpha else confounds
        )
        return self._threshold_nilearn(output, subjects, confounds)

    def significance(self, X: Any) -> list[Connectivity]:
        """Test each subject's edges. Correlations are tested unshrunk.

        It needs no `fit`. Without one, `neighbors` are chosen on these subjects.

        See Also
        --------
        connectivity

        Examples
        --------
        >>> import fcstats
        >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(2)]
        >>> measure = fcstats.ConnectivityMeasure(kind="mi", vectorize=True)
        >>> measure.fit(scans).significance(scans)[0]
        <Connectivity: mutual information, 4 regions, 6 edges, modified test>
        """
        self._check_testable()
        return self._results(self._subjects(X, getattr(self, "labels_", None))[0], self.test)

    def inverse_transform(self, connectivities: Any, diagonal: Any = None) -> Array:
        """Turn the output of `transform` back into matrices.

        See Also
        --------
        transform

        Examples
        --------
        >>> import fcstats
        >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(2)]
        >>> measure = fcstats.ConnectivityMeasure(kind="mi", vectorize=True)
        >>> measure.inverse_transform(measure.fit_transform(scans)).shape
        (2, 4, 4)
        """
        if not (self._added and self.vectorize):
            return super().inverse_transform(connectivities, diagonal)
        check_is_fitted(self)
        vectors, kept = np.asarray(connectivities, dtype=float), self._entries()
        if vectors.shape[-1:] != (kept.sum(),):
            raise ValueError(f"Each vector needs {kept.sum()} values; got shape {vectors.shape}.")
        if self.discard_diagonal and diagonal is None:
            # A region's correlation with itself is 1, and a vector holds it divided by √2.
            own = 0.5**0.5 if get_kind(self.kind).fisher_z else 0.0
            diagonal = np.full((*vectors.shape[:-1], len(kept)), own)
        if not self._directed:
            return connectome.vec_to_sym_matrix(vectors, diagonal)
        matrices = np.zeros((*vectors.shape[:-1], *kept.shape))
        matrices[..., kept] = vectors
        if diagonal is not None:
            matrices[..., np.eye(len(kept), dtype=bool)] = diagonal
        return matrices

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the entries of a vector: "a -- b", or "source -> target".

        See Also
        --------
        transform

        Examples
        --------
        >>> import fcstats
        >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(2)]
        >>> measure = fcstats.ConnectivityMeasure(kind="mi", vectorize=True)
        >>> measure.fit(scans).get_feature_names_out()[1]
        'A2 -- A1'
        """
        check_is_fitted(self)
        names = self.labels_ if input_features is None else [str(n) for n in input_features]
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to the number of regions "
                f"({self.n_features_in_}); got {len(names)}."
            )
        if self.groups is not None:
            names = list(dict.fromkeys(group_names(self.groups, self.labels_)))
        link = "->" if self._directed else "--"
        edges = np.argwhere(self._entries())
        return np.array([f"{names[i]} {link} {names[j]}" for i, j in edges], dtype=object)

    @property
    def _added(self) -> bool:
        ours = self.kind not in _NILEARN_KINDS or self.neighbors is not None
        return ours and self.kind in _TESTABLE

    @property
    def _directed(self) -> bool:
        return self._added and get_kind(self.kind).directed

    def _entries(self) -> Array:
        n = len(self.mean_)
        entries = np.ones((n, n), dtype=bool) if self._directed else np.tri(n, dtype=bool)
        return entries & ~np.eye(n, dtype=bool) if self.discard_diagonal else entries

    def _model(self) -> Model:
        return Model(
            get_kind(self.kind),
            order=self.order,
            source_order=self.source_order,
            groups=self.groups,
            n_components=self.n_components,
            window=self.window,
            truncation=self.truncation,
            require_lead=self.require_lead,
            neighbors=self.neighbors,
            adjust_dof=self.adjust_dof,
        )

    def _check_testable(self) -> None:
        if self.kind not in _TESTABLE:
            raise ValueError(
                f"alpha, groups, neighbors and significance need a kind that has a test: "
                f"{', '.join(map(repr, _OURS))}; got {self.kind!r}."
            )
        check_choice("method", self.method, METHODS)
        if self.alpha is not None:
            check_share("alpha", self.alpha)
        self._model().check_test(self.test)

    def _check_confounds(self, confounds: Any) -> None:
        if confounds is not None and not self.vectorize and (self._added or self.alpha):
            raise ValueError("'confounds' are provided but vectorize=False. Set vectorize=True.")

    def _choose_neighbors(self, subjects: Any) -> Neighbors | None:
        if self.neighbors is None or isinstance(self.neighbors, Neighbors):
            return self.neighbors
        return neighbors_of(_as_series(subjects), self.neighbors, [self._directed])

    def _subjects(self, X: Any, labels: list[str] | None) -> tuple[Any, list[str] | None]:
        """Put named regions in one order. Other input is left for nilearn's own checks."""
        if self.kind not in (*_NILEARN_KINDS, *_TESTABLE):
            allowed = ", ".join(map(repr, dict.fromkeys([*_NILEARN_KINDS, *_OURS])))
            raise ValueError(f"'kind' must be one of {allowed}; got {self.kind!r}.")
        if self._added or any(x is not None for x in (self.alpha, self.groups, self.neighbors)):
            self._check_testable()
        single = isinstance(X, np.ndarray) and X.ndim == 2
        if single or isinstance(X, TimeSeries) or column_names(X):
            X = [X]
        if not isinstance(X, list | tuple | Iterator | pd.Series | np.ndarray):
            return X, labels
        subjects = [as_timeseries(s) if column_names(s) else s for s in X]
        named = [subject for subject in subjects if isinstance(subject, TimeSeries)]
        labels = labels or (named[0].labels if named else None)
        return [_ordered(subject, labels) for subject in subjects], labels

    def _name_regions(self, labels: list[str] | None) -> None:
        n_regions = self.n_features_in_ if self._added else len(self.mean_)
        self.n_features_in_ = n_regions  # older nilearn does not set it
        self.labels_ = list(labels or map(str, range(n_regions)))

    def _results(self, subjects: Any, test: str | None) -> list[Connectivity]:
        series, model = _with_counts(_as_series(subjects), self.n_confounds), self._model()
        if self.neighbors is not None:
            fitted = getattr(self, "neighbors_", None)
            model = replace(model, neighbors=fitted or self._choose_neighbors(series))
        with holding_notices():  # so that what many subjects have to say is said once
            return [compute(subject, model, [test], self.n_jobs)[0] for subject in series]

    def _fit_added(self, subjects: list[Any], results: list[Connectivity]) -> Array:
        matrices = _finite(results)
        self.cov_estimator_ = self.whitening_ = None
        self.n_features_in_ = len(as_timeseries(subjects[0]).labels)
        self.mean_ = matrices.mean(axis=0)
        return matrices

    def _warn_of_degenerate(self, subjects: Any) -> None:
        """nilearn's numbers stand, but its user hears what the guards find."""
        if self.kind in KINDS and isinstance(subjects, list):
            for subject in subjects:
                warn_of_degenerate(as_timeseries(subject), KINDS[self.kind])

    def _threshold_nilearn(self, output: Array, subjects: Any, confounds: Any) -> Array:
        if self.alpha is None:
            self._warn_of_degenerate(subjects)
            return output
        return self._finish(
            self.inverse_transform(output), self._results(subjects, self.test), confounds
        )

    def _finish(self, matrices: Array, results: list[Connectivity], confounds: Any) -> Array:
        if self.alpha is not None:
            diagonal = np.eye(matrices.shape[-1], dtype=bool)
            kept = [diagonal | (result.qvalue(self.method) <= self.alpha) for result in results]
            matrices = np.where(kept, matrices, 0.0)
        if not self.vectorize:
            return matrices
        if self._directed:
            vectors = matrices[:, self._entries()]
        else:
            vectors = connectome.sym_matrix_to_vec(matrices, self.discard_diagonal)
        if confounds is None:
            return vectors
        return signal.clean(vectors, confounds=confounds, standardize="zscore_sample")


def _as_series(subjects: Any) -> list[TimeSeries]:
    if not isinstance(subjects, list):
        raise TypeError(f"Input must be an iterable of series. Got {type(subjects).__name__}")
    if not subjects or any(not isinstance(s, TimeSeries) and np.ndim(s) != 2 for s in subjects):
        raise ValueError("Each subject must be 2D numpy.ndarray, DataFrame or TimeSeries.")
    series = [as_timeseries(subject) for subject in subjects]
    widths = [len(subject.labels) for subject in series]
    if len(set(widths)) > 1:
        raise ValueError(
            f"All subjects must have the same number of features. You provided: {widths}"
        )
    return series


def _with_counts(series: list[TimeSeries], n_confounds: Any) -> list[TimeSeries]:
    """Record what a masker has regressed out."""
    if n_confounds is None:
        return series
    counts = list(n_confounds) if np.ndim(n_confounds) else [n_confounds] * len(series)
    if len(counts) != len(series):
        raise ValueError(
            f"n_confounds has {len(counts)} entries for {len(series)} subjects. Give one number, "
            "or wrap each subject as TimeSeries(data, n_confounds=...), which follows it through "
            "cross-validation."
        )
    counted = []
    for subject, count in zip(series, counts, strict=True):
        cleaning = subject._cleaning
        check_count("n_confounds", count, 0)
        if cleaning.uncounted_confounds is not False:
            total = count + cleaning.n_confounds - cleaning.n_confounds_elsewhere
            order = cleaning.cleaning_order or FILTER_FIRST
            cleaning = replace(cleaning.with_count(total), cleaning_order=order)
        counted.append(with_cleaning(subject, cleaning))
    return counted


def _finite(results: list[Connectivity]) -> Array:
    return np.nan_to_num([result.statistic for result in results], nan=0.0)


def _as_arrays(subjects: Any) -> Any:
    if not isinstance(subjects, list):
        return subjects
    return [s.data[s.sample_mask] if isinstance(s, TimeSeries) else s for s in subjects]


def _ordered(subject: Any, labels: list[str] | None) -> Any:
    if labels is None or not (isinstance(subject, TimeSeries) or np.ndim(subject) == 2):
        return subject
    width = len(subject.labels) if isinstance(subject, TimeSeries) else np.shape(subject)[-1]
    positions = [str(i) for i in range(width)]
    if width != len(labels):
        raise ValueError(
            f"X has {width} features, but ConnectivityMeasure is expecting {len(labels)} "
            "features as input. All subjects must have the same number of features."
        )
    if not isinstance(subject, TimeSeries):
        return subject if labels == positions else TimeSeries(subject, labels)
    if labels in (subject.labels, positions):
        return subject
    if subject.labels == positions:
        return replace(subject, labels=labels)
    if set(subject.labels) != set(labels):
        unknown = name_some(sorted(set(subject.labels) - set(labels)))
        raise ValueError(
            f"A subject has other regions ({unknown}). Use one atlas for all subjects."
        )
    order = pd.Index(subject.labels).get_indexer(labels)
    networks = subject.networks and [subject.networks[i] for i in order]
    return replace(
        subject,
        data=subject.data[:, order],
        labels=labels,
        networks=networks,
        coords=None if subject.coords is None else subject.coords[order],
        parcels=None,
    )
