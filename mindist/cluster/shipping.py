"""Packing a job for another process, the user's own modules included."""

import io
import pkgutil
import sys
from typing import Any

import cloudpickle

from mindist.problem.errors import InputError
from mindist.problem.support.code import local_modules


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # numba ships a kernel by value, which would lose its disk cache.
        if type(value).__name__ == "CPUDispatcher" and value.__module__.startswith("mindist."):
            return pkgutil.resolve_name, (f"{value.__module__}:{value.__name__}",)
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    """Modules that are not installed travel by value, since a worker may not have their files."""
    registered = cloudpickle.list_registry_pickle_by_value()
    local = [module for name, module in local_modules().items() if name not in registered]
    local = list({module.__name__: module for module in local if module.__name__ in sys.modules}.values())
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump(value)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to a worker: {error}. Make locks, open files and connections inside "
            "the function that uses them, or stay in one process with workers=1."
        ) from None
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()
