"""The mathematics: arrays in, arrays out."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
