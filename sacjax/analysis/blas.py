"""Hold linear algebra to one thread."""

from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController

from ..compiler.caches import cached


@cached
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It has a library of its own, which must be loaded to be found.

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """The matrices are small, and on a busy machine threads that wait for each other cost many times their work."""
    return _thread_pools().limit(limits=1, user_api="blas")
