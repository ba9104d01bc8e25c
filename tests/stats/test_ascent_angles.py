"""The angle errors of Kleijnen, den Hertog and Angün (2002), against an independent recomputation."""

import numpy as np
import pytest

from benchmarks.reproduce.ascent import INTERACTING, MIRRORED, STRETCHED, angle_errors


def test_a_stretched_input_turns_the_plain_direction_square_and_leaves_the_adapted_one():
    adapted, plain = np.median(angle_errors(STRETCHED, 0.10), axis=1)
    assert (adapted, plain) == (pytest.approx(0.03, abs=0.005), pytest.approx(89.9, abs=0.05))


@pytest.mark.parametrize(
    ("case", "noise", "means"),
    [(INTERACTING, 0.10, (10.2, 16.9)), (INTERACTING, 0.25, (11.1, 18.7)), (MIRRORED, 0.10, (20.8, 10.9))],
)
def test_with_interaction_the_design_decides_which_direction_wins(case, noise, means):
    for angles, mean in zip(angle_errors(case, noise), means, strict=True):
        # The rounding of the figure, and three standard errors of a difference between two such samples.
        assert angles.mean() == pytest.approx(mean, abs=0.05 + 3 * angles.std() * np.sqrt(2 / len(angles)))
