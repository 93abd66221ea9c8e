"""One self-contained HTML page per invocation."""

import base64
from collections import Counter
from datetime import datetime
from itertools import count
from pathlib import Path

import jinja2

from fcstats._kinds import KINDS
from fcstats.io.saved.atomic import write_atomically
from fcstats.io.saved.results import versions
from fcstats.pipeline import summary
from fcstats.pipeline.job import Job
from fcstats.pipeline.messages import gather
from fcstats.pipeline.methods import methods
from fcstats.pipeline.settings import Request
from fcstats.pipeline.summary import Outcome
from fcstats.stats.fdr import METHODS


def write_report(
    jobs: list[Job],
    request: Request,
    outcomes: list[Outcome],
    groups: list[Outcome],
    notices: list[str],
) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fcstats.pipeline", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        base64=lambda content: base64.b64encode(content).decode(),
        kind=lambda name: KINDS[name].title,
        leads=summary.leads_text,
        number="{:,}".format,
        preprocessing=summary.preprocessing_text,
        ramp=summary.ramp_css,
        span=summary.range_text,
    )
    finished, finished_groups = ([o for o in part if o.finished] for part in (outcomes, groups))
    paragraph, references = methods(request.analysis, finished, finished_groups)
    now = datetime.now()
    page = environment.get_template("report.html.jinja").render(
        now=now,
        jobs={job.name: job for job in jobs},
        n_subjects=len({job.subject for job in jobs}),
        request=request,
        kinds=KINDS,
        directed_kinds=[name for name, kind in KINDS.items() if kind.directed],
        correction=METHODS[request.analysis.method],
        outcomes=outcomes,
        finished=finished,
        statuses=Counter(outcome.status for outcome in outcomes),
        groups=finished_groups,
        messages=gather(outcomes + groups, jobs),
        notices=notices,
        paragraph=paragraph,
        references=references,
        versions=versions(),
    )
    names = (f"report_{now:%Y%m%d-%H%M%S}{f'_{n}' if n else ''}.html" for n in count())
    path = next(request.out / name for name in names if not (request.out / name).exists())
    write_atomically({path: page.encode(errors="backslashreplace")})
    return path
