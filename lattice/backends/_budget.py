"""How much of a device's memory a batch may take, with its twins and its search for rest."""

import weakref

from lattice._errors import BackendError


class DeviceMemoryError(BackendError):
    """The device has no room for a job. It may have for a part of it."""


class Budget:
    """The bytes that are `left`. They are asked for before they are allocated, so no estimate has to be right."""

    def __init__(self, size: int) -> None:
        self.left = size

    def spend(self, size: int, holder: object | None = None) -> None:
        """Takes so many bytes: for as long as their `holder` lives, or without one for good."""
        if size > self.left:
            raise DeviceMemoryError(f"a batch needs {size:,} bytes of the GPU's memory, and has {self.left:,} left")
        self.left -= size
        if holder is not None:
            weakref.finalize(holder, self._give_back, size)

    def _give_back(self, size: int) -> None:
        self.left += size
