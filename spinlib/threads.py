"""Keep linear algebra on one thread.

Our matrices are small. More threads gain nothing on an idle machine, are many times slower on a
busy one, and would make sums depend on how many there were.
"""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (loads NumPy's and SciPy's BLAS, for the controller to find)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """A block within which BLAS uses a single thread."""
    return _controller().limit(limits=1)
