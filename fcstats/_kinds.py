"""The kinds of connectivity. Light enough for the command line to import at start-up."""

from dataclasses import dataclass, replace

from fcstats._messages import check_choice


@dataclass(frozen=True, kw_only=True)
class Kind:
    """Everything in which one measure differs from another."""

    name: str
    engine: str  # a module of `engine`, for tests between regions
    unit: str  # what a colour bar calls the statistic
    conditional: bool = False
    # [j, i] is this multiple of [i, j], or None where it is a test of its own.
    mirror: int | None = 1
    signed: bool = True  # its mean is zero between unrelated regions
    # Otherwise it is this multiple of -log Λ, and can be taken between networks too.
    per_log_lambda: float | None = None
    fisher_z: bool = False  # it is a correlation, and is averaged as Fisher's z
    has_orders: bool = False
    band_passed: bool = True  # by default, on the command line

    @property
    def directed(self) -> bool:
        return self.mirror != 1

    @property
    def each_way(self) -> bool:
        return self.mirror is None

    @property
    def title(self) -> str:
        """The name as it stands in a sentence."""
        return self.name.replace("granger", "Granger")


def _given_the_rest(kind: Kind, name: str, unit: str) -> Kind:
    return replace(kind, name=name, unit=unit, engine="conditional", conditional=True)


_CORRELATION = Kind(name="correlation", engine="pairwise", unit="r", fisher_z=True)
_INFORMATION = Kind(
    name="mutual information",
    engine="pairwise",
    unit="Mutual information (nats)",
    signed=False,
    per_log_lambda=0.5,
)
_GRANGER = Kind(
    name="granger causality",
    engine="granger",
    unit="Granger causality (log variance ratio)",
    mirror=None,
    signed=False,
    per_log_lambda=1,
    has_orders=True,
    band_passed=False,
)
LAG = Kind(
    name="lag", engine="pairwise", unit="Lead (asymmetry of r)", mirror=-1, band_passed=False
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
            _GRANGER, "conditional granger causality", "Conditional GC (log variance ratio)"
        ),
        LAG,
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
