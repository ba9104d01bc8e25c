"""The page that `grsm compare` writes."""

from collections.abc import Sequence

from grsm_dist.analysis.comparison import bootstrap
from grsm_dist.analysis.comparison.cells import final_cells, findings
from grsm_dist.analysis.comparison.results import Comparison
from grsm_dist.analysis.pages.pictures import picture_of
from grsm_dist.analysis.pages.rendering import render
from grsm_dist.analysis.plots.comparison import compared_finals, compared_progress
from grsm_dist.analysis.settings import differing_settings
from grsm_dist.store.reader import Snapshot


def comparison_page(studies: Sequence[Snapshot], comparison: Comparison) -> str:
    return render(
        "comparison.html",
        comparison=comparison,
        cells=final_cells(comparison),
        findings=findings(comparison),
        finals=picture_of(compared_finals(studies, comparison)),
        progress=picture_of(compared_progress(studies, comparison)),
        settings=differing_settings(studies),
        inputs=studies[0].spec.inputs,
        manifests=[study.manifest for study in studies],
        bootstrap=bootstrap,
    )
