"""The array type of all method arithmetic."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
