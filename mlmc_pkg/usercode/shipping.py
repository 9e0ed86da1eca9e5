"""Pickling a user's functions for a fresh process, so that it runs the very code and values that were keyed."""

import concurrent.futures
import io
import sys
from pathlib import Path
from typing import Any

import cloudpickle

from mlmc_pkg.usercode.sources import is_installed, is_local

_POOL_SETTINGS = ("_initializer", "_initargs", "_create_worker_context", "_resolve_work_item_task")
"""Where the versions of Python keep what a thread pool does when it starts a thread."""


def pickled(value: Any) -> bytes:
    """Return a pickle that holds the user's own modules whole.

    A worker that imported them would miss a global that was set at run time, and see an edit made since the import.
    """
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
        and isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and module.__name__ == name
        and is_local(Path(file))
        and not is_installed(Path(file))
    ]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(buffer := io.BytesIO()).dump(value)
        return buffer.getvalue()
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    """A thread pool cannot be pickled, so the worker gets a new one with the same settings."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is concurrent.futures.ThreadPoolExecutor:
            settings = {name: item for name, item in vars(value).items() if name in _POOL_SETTINGS}
            return type(value), (value._max_workers,), settings
        return super().reducer_override(value)
