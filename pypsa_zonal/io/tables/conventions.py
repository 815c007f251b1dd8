"""What a user can say about files that do not say it themselves."""

import codecs
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.io.tables.faults import Faults
from pypsa_zonal.market.times import time_zone


@dataclass(frozen=True)
class TableFormat:
    """How to read what a file leaves open. What a file does mark is read as it is marked.

    Parameters
    ----------
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The decimal mark, which settles ``1.234``.
    dates : {"day-first", "month-first"}, optional
        Settles ``01/02/2024``.
    timezone : str, optional
        The zone of times that name none, such as ``"Europe/Oslo"``, ``"CET"`` or ``"UTC+1"``.
        Without it they are taken as they stand.
    network_timezone : str, optional
        The zone of the network's snapshots. The default is UTC. The network keeps it, and later
        times with a zone are converted to it too, in Python as in files.
    aliases : mapping, optional
        The network's name for a heading or an area of the files, as in ``{"DKKF": "DK2"}``.
    """

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    timezone: str | None = None
    network_timezone: str | None = None
    aliases: Mapping[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_known([self.decimal], [".", ","], "mark", "The option decimal")
        if self.dates is not None:
            require_known([self.dates], ["day-first", "month-first"], "order", "The option dates")
        for zone in filter(None, (self.timezone, self.network_timezone)):
            time_zone(zone)
        pairs = self.aliases.items() if isinstance(self.aliases, Mapping) else [[None]]
        if self.aliases is not None and not all(isinstance(t, str) and t for p in pairs for t in p):
            raise InputError(
                f"The aliases are {self.aliases!r}. Give the network's name for each of the "
                "files', as in DKKF=DK2."
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"The encoding {self.encoding!r} is unknown. Give one such as cp1252 or cp1250."
            ) from None


@dataclass
class Reading:
    """What the readers of one set of tables share."""

    format: TableFormat = field(default_factory=TableFormat)
    faults: Faults = field(default_factory=Faults)
    names: Collection[str] = ()
    """The network's names, which tell one code page from another."""
