"""`fcstats export`."""

from fcstats._messages import counted
from fcstats.cli import options as o


def export(
    inputs: o.Results,
    out: o.Out,
    labels: o.Labels = None,
    formats: o.Formats = None,
    alpha: o.SavedAlpha = None,
    method: o.SavedMethod = None,
    density: o.Density = None,
    sign: o.Sign = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write saved results as TSV, GraphML and pconn files, or as graphs for other tools."""
    from fcstats.cli.printing import console
    from fcstats.pipeline.exporting import export_folders

    asked = {"alpha": alpha, "method": method, "density": density, "sign": sign}
    with console.notices(), console.progress_bars() as progress:
        n_files = export_folders(
            inputs, out, formats or [], asked, overwrite, progress, labels or ()
        )
    console.say(f"Wrote {counted(n_files, 'file')} to {console.shown(out)}")
