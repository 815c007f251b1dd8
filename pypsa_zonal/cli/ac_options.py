"""The options that add an AC check, and how it is printed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_zonal.ac.load_flow.outcome import ACCheck
    from pypsa_zonal.studies.comparison import Comparison

_PANEL = "AC check"
ACEngine = Annotated[
    str | None,
    typer.Option(
        "--ac-engine",
        help="Check in AC with pandapower, lightsim2grid (the fastest) or pypsa.",
        metavar="NAME",
        rich_help_panel=_PANEL,
    ),
]


@dataclass
class ACOptions:
    """Whether the final dispatch of each design goes through an AC load flow."""

    ac: Annotated[
        bool, typer.Option("--ac", help="Check the final dispatch in AC.", rich_help_panel=_PANEL)
    ] = False
    ac_secure: Annotated[
        bool,
        typer.Option(
            "--ac-secure",
            help="Also redispatch until AC overloads nothing.",
            rich_help_panel=_PANEL,
        ),
    ] = False
    ac_engine: ACEngine = None

    def __post_init__(self) -> None:
        # A misspelt or missing engine is named before the markets are cleared, not after.
        if self.ac_engine is not None:
            from pypsa_zonal.ac.load_flow.engines import choose_engine

            choose_engine(self.ac_engine)

    def run(self, comparison: "Comparison") -> dict[str, "ACCheck"]:
        """Check each design after its redispatch, if it has one, and print the findings."""
        if not (self.ac or self.ac_secure or self.ac_engine):
            return {}
        checks = {}
        for label, final in {**comparison.results, **comparison.redispatches}.items():
            # Securing starts from a redispatch, so it cannot help where that has failed.
            secure = self.ac_secure and label not in comparison.errors
            checks[label] = pz.check_ac(final, secure=secure, engine=self.ac_engine)
        _print(checks, comparison)
        return checks


def ac_tables(checks: dict[str, "ACCheck"]) -> dict[str, "pd.DataFrame"]:
    """Return the checks' tables, stacked by design."""
    import pandas as pd

    parts = {
        "ac_summary": {k: c.summary().assign(diagnosis=c.diagnosis) for k, c in checks.items()},
        "ac_voltages": {k: c.voltages for k, c in checks.items()},
        "ac_violations": {k: c.violations.set_index("snapshot") for k, c in checks.items()},
    }
    return {name: pd.concat(frames, names=["design"]) for name, frames in parts.items() if frames}


def _print(checks: dict[str, "ACCheck"], comparison: "Comparison") -> None:
    import pandas as pd

    columns = {}
    for label, check in checks.items():
        hours, total = check.summary(), comparison.results[label].total
        lowest, highest = hours["min_voltage"].min(), hours["max_voltage"].max()
        columns[label] = {
            "Dispatch": "redispatched" if label in comparison.redispatches else "as cleared",
            "Snapshots converged": f"{hours['converged'].sum()} of {len(hours)}",
            "Snapshots within all limits": f"{hours['feasible'].sum()} of {len(hours)}",
            "Losses, MWh": float(total(hours["losses"])),
            "Voltage, per unit": f"{lowest:.3f} to {highest:.3f}",
            "Highest loading, %": float(100 * hours["max_loading"].max()),
            "Largest error of a DC flow, MW": float(hours["max_dc_error"].max()),
        }
        if check.extra_cost is not None:
            columns[label]["Extra cost of AC security"] = float(total(check.extra_cost))
            columns[label]["Extra load shed, MWh"] = float(total(check.extra_shed))
    for check in list(checks.values())[:1]:
        held = "held" if check.reactive_limits_held else "not held"
        print_table(f"AC check by {check.engine}, reactive limits {held}", pd.DataFrame(columns))
    for label, check in checks.items():
        notes = [
            f"{hour}: {why}" for hour, why in check.diagnosis[~check.converged].head(3).items()
        ]
        for note in filter(None, [*notes, check.note]):
            print_note(f"{label}: {note}")
