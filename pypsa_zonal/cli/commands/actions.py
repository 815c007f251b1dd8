"""``pypsa-zonal actions``."""

import pypsa_zonal as pz
from pypsa_zonal.cli.market_options import OneDesign, RedispatchOptions, SolveOptions, TablesOption
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    redispatching: RedispatchOptions,
    design: OneDesign = "ntc",
    out: TablesOption = None,
) -> None:
    """Show what phase shifters, curative action and switching each save."""
    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.studies.design_text import parse_design

    out, terms = out and check_target(out), redispatching.arguments()
    if terms["scope"] is None or "settlement" in terms:
        raise pz.InputError(
            "Savings are those of a redispatch at cost. Give a scope, and no settlement."
        )
    chosen = parse_design(design, source.format())
    table = pz.action_savings(source.open(), chosen, **terms, **solving.arguments())
    figures = table.drop(columns="error").T.rename(index=lambda name: name.replace("_", " "))
    print_table(f"What each kind of action adds under {chosen.name}", figures)
    for kind, error in table["error"][table["error"] != ""].items():
        print_note(f"{kind}: {error}\n")
    if out is not None:
        write_tables({"action_savings": table}, out)
