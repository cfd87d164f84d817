"""Names for the array types that pass between the layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Rates: TypeAlias = csr_array
"""Positive off-diagonal rates, row = from, with int32 indices and no duplicates or stored zeros.

The diagonal is never stored, because forming it would round away the small rates of a row.
In discrete time the entries are the probabilities of leaving, so that the matrix stands for P − I.
"""

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-290
"""Below this a number is too near underflow to keep its relative accuracy."""
