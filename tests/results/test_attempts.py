import dataclasses

import pyarrow as pa
import pytest

from grsm_dist.results.attempts import slot_use
from grsm_dist.store.manifest import Event
from tests.support.folders import snapshot


def test_runs_in_flight_are_counted_without_the_pause_before_a_resume():
    study, day = snapshot("checked"), 86400
    runs = pa.table(
        {
            "started": pa.array([second * 10**6 for second in (0, 2, day + 5)], pa.timestamp("us", tz="UTC")),
            "seconds": [8.0, 2.0, 4.0],
            "in_budget": [True, True, False],
            "purpose": ["design", "design", "postreplicate"],
            "node": ["a", "b", "a"],
        }
    )
    events = [Event(time="1970-01-02T00:00:00+00:00", kind="resumed", detail="")]
    use = slot_use(dataclasses.replace(study, runs=runs, manifest=study.manifest.model_copy(update={"events": events})))
    assert (use.edges[-1], use.resumed, use.simulated, use.nodes) == (12, [8], 14, 2)
    assert use.searching == pytest.approx([1] * 20 + [2] * 20 + [1] * 40 + [0] * 40)
    assert use.judging == pytest.approx([0] * 80 + [1] * 40)
