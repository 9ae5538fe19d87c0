"""What users may pass as an executor."""

from concurrent.futures import Executor
from typing import Any


def as_executor(executor: Any) -> Executor | None:
    """`executor`, or for a Dask client its view as a `concurrent.futures.Executor`."""
    if isinstance(executor, type):
        raise TypeError(f"executor must be an Executor, not the class {executor.__name__}")
    if hasattr(executor, "get_executor"):
        # Dask would otherwise hash the arguments of each task, and share results between calls.
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask Client "
            f"(pip install 'ngs_gpe[cluster]'), not {type(executor).__name__}"
        )
    return executor
