"""The page that `grsm report` writes."""

import os

from grsm_dist.analysis.measures.failures import commonest_failures
from grsm_dist.analysis.pages.decisions import decisions_of
from grsm_dist.analysis.pages.pictures import picture_of
from grsm_dist.analysis.pages.rendering import render
from grsm_dist.analysis.plots.path import path_plot
from grsm_dist.analysis.plots.progress import progress_plot
from grsm_dist.analysis.plots.slots import slots_plot
from grsm_dist.analysis.plots.spread import spread_plot
from grsm_dist.analysis.settings import settings_of
from grsm_dist.analysis.summary import summarise
from grsm_dist.store.reader import Snapshot

_MOST_FAILURES = 10


def report_page(study: Snapshot) -> str:
    summary = summarise(study)
    chosen = summary.best.macroreplicate if summary.best else 0
    return render(
        "report.html",
        name=os.path.basename(os.path.abspath(study.location)),
        summary=summary,
        spec=study.spec,
        manifest=study.manifest,
        progress=picture_of(progress_plot(study)),
        spread=picture_of(spread_plot(study, summary.best)),
        path=picture_of(path_plot(study, chosen)),
        slots=picture_of(slots_plot(study)),
        decisions=decisions_of(study, chosen),
        failures=commonest_failures(study, _MOST_FAILURES),
        settings=settings_of(study),
    )
