"""A store for plans, so that a second question pays for none."""

import threading
from collections.abc import Hashable
from typing import Any

_MAX_BYTES = 2**26
_BYTES_PER_PLAN = 2**12  # Of Python's own objects.


class Kept:
    """The plans that were used last, as many as fit. A copy, such as a worker gets, is empty."""

    def __init__(self) -> None:
        self._plans: dict[Hashable, tuple[Any, int]] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def get(self, key: Hashable) -> Any:
        """The plan with this key, or None."""
        with self._lock:
            if key not in self._plans:
                return None
            self._plans[key] = self._plans.pop(key)
            return self._plans[key][0]

    def put(self, key: Hashable, plan: Any, size: int) -> None:
        """Keep a plan of so many bytes."""
        size += _BYTES_PER_PLAN
        with self._lock:
            if key not in self._plans and size <= _MAX_BYTES:
                self._plans[key], self._bytes = (plan, size), self._bytes + size
            while self._bytes > _MAX_BYTES:
                self._bytes -= self._plans.pop(next(iter(self._plans)))[1]

    def clear(self) -> None:
        """Forget every plan."""
        with self._lock:
            self._plans, self._bytes = {}, 0
