"""The options that give a sweep its axes and its hours."""

import runpy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pypsa_zonal as pz
from pypsa_zonal.errors import InputError, require_known

if TYPE_CHECKING:
    from pypsa import Network

_AXES = "Axes: each takes 0.2,0.5 or FROM:TO:COUNT"
_PROFILES = "Synthetic profiles"


def _axis(text: str) -> Any:
    return typer.Option(help=text, metavar="VALUES", rich_help_panel=_AXES)


@dataclass
class AxisOptions:
    """What a sweep varies."""

    wind: Annotated[str | None, _axis("Shares of wind capacity that are available.")] = None
    wind_profile: Annotated[str | None, _axis("Factors on the wind profile.")] = None
    wind_capacity: Annotated[str | None, _axis("Factors on wind capacity.")] = None
    solar: Annotated[str | None, _axis("Shares of solar capacity that are available.")] = None
    solar_profile: Annotated[str | None, _axis("Factors on the solar profile.")] = None
    solar_capacity: Annotated[str | None, _axis("Factors on solar capacity.")] = None
    load_scale: Annotated[str | None, _axis("Factors on load.")] = None
    ntc_scale: Annotated[str | None, _axis("Factors on all NTCs.")] = None
    elasticities: Annotated[str | None, _axis("Of the elastic loads; 0 is firm load.")] = None
    reference_price: Annotated[
        float | None,
        typer.Option(
            help="For --elasticities: the price at which every load buys its set MW.",
            metavar="PRICE",
            rich_help_panel=_AXES,
        ),
    ] = None
    vary: Annotated[
        list[str] | None,
        typer.Option(
            help="Your own function(n, value). Repeat for more.",
            metavar="FILE.py:FUNCTION=VALUES",
            rich_help_panel=_AXES,
        ),
    ] = None

    def set_reference_price(self, n: "Network") -> None:
        """Make the loads elastic, if a price is given for the elasticities to turn about."""
        if self.reference_price is not None:
            if self.elasticities is None:
                raise InputError("--reference-price is for --elasticities. Give both.")
            # Each scenario replaces this elasticity with its own.
            pz.make_elastic(n, -1.0, self.reference_price)

    def arguments(self) -> dict[str, Any]:
        """Return the axes as keyword arguments of `sweep`."""
        names = {"load_scale": "load", "ntc_scale": "ntc", "elasticities": "elasticity"}
        axes: dict[str, Any] = {
            names.get(option, option): _numbers(text, f"--{option.replace('_', '-')}")
            for option, text in vars(self).items()
            if isinstance(text, str)
        }
        for text in self.vary or ():
            name, axis = _own_axis(text)
            if axes.setdefault(name, axis) is not axis:
                raise InputError(f"Two axes are called {name!r}. Rename the function.")
        return axes


@dataclass
class ProfileOptions:
    """Which synthetic profiles."""

    seed: Annotated[
        int, typer.Option(help="The seed of the weather.", rich_help_panel=_PROFILES)
    ] = 0
    start: Annotated[
        str | None,
        typer.Option(help="The first hour; by default New Year.", rich_help_panel=_PROFILES),
    ] = None

    reservoirs: Annotated[
        bool,
        typer.Option(
            "--reservoirs",
            help="Give hydro reservoirs, with seasonal inflow.",
            rich_help_panel=_PROFILES,
        ),
    ] = False

    def apply(self, n: "Network", hours: int) -> "Network":
        """Return the network in so many synthetic hours."""
        from pypsa_zonal.datasets.synthetic import with_synthetic_profiles

        return with_synthetic_profiles(n, hours, self.seed, self.start, self.reservoirs)


SyntheticHours = Annotated[
    int | None,
    typer.Option(
        help="Run this many hours of synthetic load, wind and solar.",
        metavar="HOURS",
        rich_help_panel=_PROFILES,
    ),
]


def _numbers(text: str, option: str) -> list[float]:
    if (values := _as_numbers(text, option)) is None:
        raise InputError(
            f"{option} is {text!r}. Give numbers, as in 0.2,0.5, or FROM:TO:COUNT, as in 0:1:11."
        )
    return values


def _as_numbers(text: str, option: str) -> list[float] | None:
    import numpy as np

    from pypsa_zonal.studies.sweeping.axes import require_few

    ranges = []
    try:
        for item in text.split(","):
            first, last, count = item.split(":") if ":" in item else (item, item, "1")
            ranges.append((float(first), float(last), int(count)))
    except ValueError:
        return None
    if any(count < 0 for *_, count in ranges):
        return None
    require_few({option: sum(count for *_, count in ranges)})
    steps = ([a] if count == 1 else np.linspace(a, b, count).round(12) for a, b, count in ranges)
    return [float(value) for some in steps for value in some]


def _own_axis(text: str) -> tuple[str, tuple[Any, list[Any]]]:
    target, _, listed = text.partition("=")
    file, _, name = target.rpartition(":")
    if not (file and name and listed):
        raise InputError(f"--vary is {text!r}. Write it as in changes.py:gas_price=20,40.")
    if not Path(file).is_file():
        raise InputError(f"--vary names the file {file}, which does not exist.")
    try:
        defined = runpy.run_path(file)
    except Exception as error:
        raise InputError(f"{file} cannot be run: {type(error).__name__}: {error}") from error
    require_known([name], [key for key in defined if callable(defined[key])], "function", "--vary")
    numbers = _as_numbers(listed, "--vary")
    values: list[Any] = [item.strip() for item in listed.split(",")] if numbers is None else numbers
    return name, (defined[name], values)
