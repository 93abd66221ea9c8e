"""What `compare` prints."""

from pathlib import Path

from fcstats._messages import name_some
from fcstats.cli.printing.console import say, shown
from fcstats.group.balance import group_sizes
from fcstats.report.comparison import StudySummary


def comparison(summaries: list[StudySummary], out: Path, report: Path) -> None:
    for summary in summaries:
        settings, design = summary.study.settings, summary.study.design
        say(f"{summary.heading} (model: {settings['formula']})", "bold")
        for sentence in (*settings["conclusion"], "", *settings["description"]):
            say(f"  {sentence}".rstrip())
        lines = [("where", settings["where"])] if settings["where"] else []
        if len(sizes := group_sizes(design)) > 1:
            lines.append(("people", "; ".join(f"{n:,} with {name}" for name, n in sizes.items())))
        for reason, who in design.left_out.items():
            lines.append(("left out", f"{len(who):,}, {reason}: {name_some(who, 3)}"))
        lines += [line for finding in summary.findings for line in finding.details]
        lines += [("table", shown(summary.table_path))] if summary.table_path else []
        for label, text in lines:
            say(f"  {label:<11} {text}")
    if not design.clusters:
        say("People are taken to be unrelated. For families, give --clusters.")
    say(f"Wrote the results to {shown(out)}")
    say(f"Report: {shown(report)}")
