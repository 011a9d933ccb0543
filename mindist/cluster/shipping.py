"""Packing a job for another process, the user's own modules included."""

import io
import pkgutil
import sys
from collections.abc import Callable
from secrets import token_hex
from typing import Any, NamedTuple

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


class Shipment(NamedTuple):
    """A packed value in Ray's object store. A worker that holds the `key` need not fetch it."""

    key: str
    reference: Any


class Shipments:
    """The jobs and models that were shared last, so that each is packed once."""

    def __init__(self, share: Callable[[bytes], Any]) -> None:
        self.room, self._share = 4, share
        self._known: dict[int, tuple[Any, Shipment]] = {}

    def of(self, value: Any, packed: bytes | None = None) -> Shipment:
        entry = self._known.pop(id(value), None) or (value, Shipment(token_hex(8), self._share(packed or pack(value))))
        self._known[id(value)] = entry
        while len(self._known) > self.room:
            del self._known[next(iter(self._known))]
        return entry[1]
