"""What a producer says about one file. Everything else asks this, never the file's name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fcstats.series.cleaning import Cleaning, names_global_signal


@dataclass
class UpstreamProcessing:
    """What the producer recorded about a series, and what it already did to it."""

    t_r: float | None = None
    cleaning: Cleaning = field(default_factory=Cleaning)
    high_pass_per_volume: float | None = None  # a cut-off in cycles, from a file without a TR
    run_lengths: list[int] | None = None  # used where they add up to the series' length
    labels: list[str] | None = None
    label_ending: str = ""  # which the producer added to every region's name
    caveats: dict[str, str] = field(default_factory=dict)  # what it did not record, by code
    n_scrubbed: int | None = 0  # removed at positions that nothing records; None if uncounted
    n_dropped: int | None = None  # volumes that were cut from its start, if that is recorded
    confound_names: list[str] = field(default_factory=list)  # of those that it regressed
    confound_table: Path | None = None  # its own, if it saves one
    start_time: float = 0.0  # seconds; the moment in a volume that slice timing was corrected to
    joined: bool = False  # it holds several runs end to end

    def note(self, **fields: Any) -> None:
        """Add to the record of cleaning. None says nothing."""
        said = {name: value for name, value in fields.items() if value is not None}
        self.cleaning = replace(self.cleaning, **said)

    def note_confounds(self, names: Sequence[object]) -> None:
        """Record that these were regressed, and no others."""
        global_signal, self.confound_names = names_global_signal(names), list(map(str, names))
        self.cleaning = replace(self.cleaning.with_count(len(names)), global_signal=global_signal)


@dataclass(frozen=True, kw_only=True)
class Record:
    """One file. Two records are the same data exactly when subject and scan agree."""

    path: Path
    producer: str
    name: str  # what its results' names start with
    passed_over: str = ""  # why a search of its folder leaves it out
    owns: Path | None = None  # a folder whose other files are the producer's, and not series

    subject: str = ""  # empty until guessed, where the name does not say
    guess: str = ""  # how the subject was guessed
    alone: bool = False  # it was guessed with no other subject's name to compare
    aliases: tuple[str, ...] = ()  # other names that select the subject
    scan: str = ""  # which of the subject's sessions and runs
    variant: str = ""  # task, atlas, space, denoising: whatever else the name says
    family: str = ""  # the part of the variant that a group's name always carries
    place: tuple[str, ...] = ()  # its folders, less those that name the subject or scan
    atlas: str = ""
    space: str = ""
    mesh: str = ""  # what its name says of its vertices

    # Of the files in one folder with the same subject, scan and `version_of`, the lowest `rank` is
    # taken. A joined file gives way to its runs.
    version_of: str = ""
    rank: tuple[int, ...] = ()
    joined: bool = False
    covers: str = ""  # of a joined file: the words that the scans of all its runs have
    # The subject's runs that it holds, where the producer knows. Its other versions may then lie in
    # any folder of its `place`.
    acquisitions: tuple[str, ...] = ()
    one_region: bool = False  # files of one scan are then set side by side, as `partners`
    partners: tuple[Path, ...] = ()
    loaded: tuple[Any, ...] = field(default=(), compare=False, repr=False)  # images, for the files

    time_axis: int | None = None
    cleaned: bool = False  # confounds were regressed out already
    cleaning_order: str | None = None  # in which the producer filters and regresses
    confounds: Path | None = None  # regressed out by default
    motion: Path | None = None  # gives framewise displacement, and is not regressed by default
    outliers: Path | None = None
    sidecars: tuple[Path, ...] = ()  # the files that `upstream` opens
    upstream: Callable[[], UpstreamProcessing] = field(
        default=UpstreamProcessing, compare=False, repr=False
    )
