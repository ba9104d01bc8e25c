"""Numbers for a page: short, but never so short that they hide the differences that matter."""

from grsm_dist.analysis.formatting import digits_for, number
from grsm_dist.spec.model import Input


def input_text(value: float, given: Input) -> str:
    """Fine enough to show a hundredth of the input's step, however far from zero it is."""
    return number(value, max(6, digits_for(value, given.half_width / 10)))


def output_text(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else number(value, 5)
