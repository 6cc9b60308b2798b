"""A store for plans, so that a second question pays for none."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_Plan = TypeVar("_Plan")
_MAX_BYTES = 2**26
_BYTES_PER_PLAN = 2**12  # Of Python's own objects.


class Kept:
    """The plans that were used last, as many as fit. A copy, such as a worker gets, is empty."""

    def __init__(self) -> None:
        self._plans: dict[Hashable, tuple[Any, int]] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def find(self, key: Hashable, make: Callable[[], _Plan]) -> _Plan:
        """The plan with this key, which is made if need be. It is None, or has `nbytes`."""
        with self._lock:
            if key in self._plans:
                self._plans[key] = self._plans.pop(key)
                return cast(_Plan, self._plans[key][0])
        plan = make()
        size = _BYTES_PER_PLAN + getattr(plan, "nbytes", 0)
        with self._lock:
            if key not in self._plans and size <= _MAX_BYTES:
                self._plans[key], self._bytes = (plan, size), self._bytes + size
            while self._bytes > _MAX_BYTES:
                self._bytes -= self._plans.pop(next(iter(self._plans)))[1]
        return plan

    def forget(self, key: Hashable) -> None:
        """Drop this plan, if it is kept."""
        with self._lock:
            self._bytes -= self._plans.pop(key, (None, 0))[1]

    def clear(self) -> None:
        """Forget every plan."""
        with self._lock:
            self._plans, self._bytes = {}, 0
