"""What is submitted to an executor in place of a large value."""

from abc import ABC, abstractmethod
from typing import Any


class Parcel(ABC):
    """A small stand-in for a value that reaches workers by another route."""

    @abstractmethod
    def open(self) -> Any: ...
