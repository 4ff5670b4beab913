"""Names for arrays, each with its shape stated once. `space` is [z,] y, x."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Images: TypeAlias = NDArray[Any]  # (set, *space), one for each set of maps; or (coil, *space)
Maps: TypeAlias = NDArray[Any]  # (set, coil, *space)
Samples: TypeAlias = NDArray[Any]  # (coil, sample)
Mask: TypeAlias = NDArray[np.bool_]  # true where sampled, or where a coil sees
