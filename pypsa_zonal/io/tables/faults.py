"""Faults in users' files, gathered so that one message lists them all."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pypsa_zonal.errors import InputError, MarketWarning


class Faults:
    """The faults found so far."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, where: str, cause: str) -> None:
        """Note a fault and its place, such as ``zones.csv, row 3``."""
        self._messages.append(f"{where}: {cause}" if where else cause)

    @contextmanager
    def collecting(self, where: str = "") -> Iterator[None]:
        """Note an `InputError` that ends the block, and go on."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.add(where, line)

    def raise_any(self) -> None:
        """Raise one `InputError` with a line for each fault, if there is any."""
        messages = list(dict.fromkeys(self._messages))
        if len(messages) > 1:
            raise InputError("\n- ".join([f"The input has {len(messages)} faults.", *messages]))
        if messages:
            raise InputError(messages[0])


def assume(where: str, what: str) -> None:
    """Warn of something that a file leaves open and that was settled for it."""
    warnings.warn(f"{where}: {what}", MarketWarning, stacklevel=2)
