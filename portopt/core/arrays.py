"""The types of NumPy arrays."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    Array = NDArray[np.float64]
else:
    Array = np.ndarray  # keeps the signatures in `help()` short
Integers = NDArray[np.int64]
