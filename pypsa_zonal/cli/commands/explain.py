"""``pypsa-zonal explain``."""

from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.market_options import SolveOptions
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table
from pypsa_zonal.errors import require_known

_MOST_SNAPSHOTS = 6
_VISIBLE = 5e-4


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    bus: Annotated[str, typer.Option(help="The bus whose price to explain.")],
    hub: Annotated[
        str | None, typer.Option(help="The bus to compare with; by default the best connected.")
    ] = None,
    security: Annotated[
        bool, typer.Option("--security", help="Explain the price under N-1.")
    ] = False,
) -> None:
    """Explain a nodal price: the hub price, and the part due to each binding limit."""
    import pandas as pd

    from pypsa_zonal.economics.prices import explain_prices
    from pypsa_zonal.market.buses import electric_buses

    n = source.open()
    require_known([bus] if hub is None else [bus, hub], electric_buses(n), "bus", "The command")
    result = pz.clear(n, pz.Nodal(security), **solving.arguments())
    explanation = explain_prices(result, hub)
    for snapshot, parts in explanation.at(bus).head(_MOST_SNAPSHOTS).iterrows():
        price = result.prices.at[snapshot, bus]
        table = pd.DataFrame(
            {
                "limit_price": explanation.limit_prices.loc[snapshot].reindex(parts.index),
                "load_factor": explanation.load_factors[bus].reindex(parts.index),
                "part": parts,
            }
        )
        limits = table.iloc[1:].sort_values("part", key=abs, ascending=False)
        table = pd.concat([table.iloc[:1], limits[limits["part"].abs() >= _VISIBLE]])
        table.loc[("Price", bus), :] = [float("nan"), float("nan"), price]
        print_table(
            f"The {result.design.name} price at {bus}, snapshot {snapshot}, per MWh",
            table,
            decimals=3,
        )
    if (more := len(n.snapshots) - _MOST_SNAPSHOTS) > 0:
        print_note(f"… and {more} more snapshots. Choose among them with --snapshot.")
