"""The kinds of connectivity. Light enough for the command line to import at start-up.

A new measure is a module of `engine` and an entry in `KINDS`. Nothing else names a measure.
"""

from dataclasses import dataclass, replace
from typing import Literal

from fcstats._messages import check_choice

GRANGER_OPTIONS = ("order", "source_order", "resample", "require_lead", "fast")


@dataclass(frozen=True, kw_only=True)
class Kind:
    """Everything in which one measure differs from another."""

    name: str
    engine: str  # a module of `engine`, for tests between regions
    unit: str  # what a colour bar calls the statistic
    # [j, i] equals [i, j], is its negative, or is a test of its own.
    symmetry: Literal["symmetric", "antisymmetric", "each way"] = "symmetric"
    conditional: bool = False
    signed: bool = True  # its mean is zero between unrelated regions
    # Otherwise it is this multiple of -log Λ, and can be taken between networks too.
    per_log_lambda: float | None = None
    fisher_z: bool = False  # it is a correlation, and is averaged as Fisher's z
    is_granger: bool = False  # its model holds the series' past
    # In place of the Λ-test, each pair's variance comes from its own spectrum (`stats.spectral`).
    spectral: bool = False
    # It needs one of these arguments. Its module's `prepare(series, model)` then reads them.
    arguments: tuple[str, ...] = ()
    further_matrices: tuple[str, ...] = ()  # fields of its results, beyond the usual ones
    band_passed: bool = True  # by default, on the command line
    # Nanoseconds for one test of one volume; with orders, for each lag as well.
    cost: float = 0.3
    methods: str = ""  # what a methods paragraph says of it

    def takes(self, option: str) -> bool:
        """Tell whether an option of a run, or the test "fast", bears on this kind."""
        if option in GRANGER_OPTIONS:
            return self.is_granger
        return option in self.arguments

    @property
    def directed(self) -> bool:
        return self.symmetry != "symmetric"

    @property
    def antisymmetric(self) -> bool:
        return self.symmetry == "antisymmetric"

    @property
    def each_way(self) -> bool:
        return self.symmetry == "each way"

    @property
    def mirror(self) -> int | None:
        """Return the multiple of [i, j] that [j, i] is, if it is one."""
        return None if self.each_way else -1 if self.antisymmetric else 1

    @property
    def title(self) -> str:
        """The name as it stands in a sentence."""
        return self.name.replace("granger", "Granger")


def _given_the_rest(kind: Kind, name: str, unit: str, cost: float = 16) -> Kind:
    return replace(kind, name=name, unit=unit, engine="conditional", conditional=True, cost=cost)


_CORRELATION = Kind(name="correlation", engine="correlation", unit="r", fisher_z=True)
_INFORMATION = Kind(
    name="mutual information",
    engine="correlation",
    unit="Mutual information (nats)",
    signed=False,
    per_log_lambda=0.5,
)
_GRANGER = Kind(
    name="granger causality",
    engine="granger",
    unit="Granger causality (log variance ratio)",
    symmetry="each way",
    signed=False,
    per_log_lambda=1,
    is_granger=True,
    band_passed=False,
    cost=4.5,
)
LAG = Kind(
    name="lag",
    engine="lag",
    unit="Lead (asymmetry of r)",
    symmetry="antisymmetric",
    spectral=True,
    further_matrices=("delay",),
    band_passed=False,
    cost=1.0,
    methods="Leads were tested by the asymmetry of the cross-correlation at one volume's lag, with "
    "its variance estimated from the cross-spectrum.",
)
_MODULATION = Kind(
    name="modulation",
    engine="modulation",
    unit="Change in r",
    spectral=True,
    arguments=("contrast", "modulator"),
    cost=25,
    methods="Modulation was the least-squares contrast of each volume's influence on a pair's "
    "correlation (Devlin et al., 1975), over the conditions' boxcars convolved with a gamma "
    "density. Its variance was estimated from the spectrum of that influence.",
)
KINDS = {
    kind.name: kind
    for kind in (
        _CORRELATION,
        _given_the_rest(_CORRELATION, "partial correlation", "Partial r"),
        _INFORMATION,
        _given_the_rest(_INFORMATION, "conditional mutual information", "Conditional MI (nats)"),
        _GRANGER,
        _given_the_rest(
            _GRANGER, "conditional granger causality", "Conditional GC (log variance ratio)", 13.5
        ),
        LAG,
        _MODULATION,
    )
}
DEFAULT_KINDS = (_INFORMATION.name, _GRANGER.name)
SHORT_NAMES = {"mi": _INFORMATION.name, "gc": _GRANGER.name}
FLAG_NAMES = {name.replace(" ", "-"): name for name in KINDS} | SHORT_NAMES
SPELLINGS = {name: name for name in KINDS} | FLAG_NAMES


def get_kind(name: str) -> Kind:
    if not (isinstance(name, str) and name in SPELLINGS):
        check_choice("kind", name, [*KINDS, *SHORT_NAMES])
    return KINDS[SPELLINGS[name]]
