"""The option that writes an HTML report."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.printing import print_note

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_zonal.ac.load_flow.outcome import ACCheck

_HELP = "Write findings, maps and tables to one page that opens offline."


@dataclass
class ReportOption:
    """Where the report goes. A wrong name is refused before anything is solved."""

    report: Annotated[Path | None, typer.Option(help=_HELP, metavar="FILE.html")] = None

    def __post_init__(self) -> None:
        if self.report is not None:
            from pypsa_zonal.report.writing import check_report_name

            check_report_name(self.report)

    def write(
        self, study: Any, network: "Network | None" = None, ac: "dict[str, ACCheck] | None" = None
    ) -> None:
        """Write the report of a comparison or a sweep, if one is asked for."""
        if self.report is not None:
            path = pz.write_report(study, self.report, network=network, ac=ac)
            print_note(f"The report is in {path}.")
