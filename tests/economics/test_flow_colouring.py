"""`split_flows` in PowSyBl's convention, against PowSyBl."""

import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from support.operators import load_quietly, one_of_everything, powsybl


def lossless(grid):
    """PowSyBl takes its net positions from an AC load flow, so that must be like the DC one."""
    for kind, columns in {
        "lines": ["r", "g1", "g2"],
        "2_windings_transformers": ["r", "g"],
        "3_windings_transformers": ["r1", "r2", "r3"],
        "boundary_lines": ["r"],
        "hvdc_lines": ["r"],
        "vsc_converter_stations": ["loss_factor"],
        "lcc_converter_stations": ["loss_factor"],
    }.items():
        getattr(grid, f"update_{kind}")(getattr(grid, f"get_{kind}")()[columns] * 0.0)
    powsybl().loadflow.run_dc(grid)
    for kind in ("generators", "batteries"):
        power = -getattr(grid, f"get_{kind}")()["p"].dropna()
        getattr(grid, f"update_{kind}")(power.to_frame("target_p"))
    return grid


def everything():
    grid = one_of_everything()
    # PowSyBl leaves the shift of a three-winding transformer out of its parts.
    grid.update_3_windings_transformers(id="three", phase_tap_position2=0)
    return grid


def ieee118():
    grid = powsybl().network.create_ieee118()
    names = grid.get_substations().index
    countries = [("FR", "BE", "DE", "NL")[4 * at // len(names)] for at in range(len(names))]
    grid.update_substations(id=names, country=countries)
    return grid


@pytest.mark.parametrize("make", [everything, ieee118])
def test_the_parts_are_those_of_powsybl(make, tmp_path):
    pp, grid = powsybl(), lossless(make())
    grid.save(tmp_path / "grid.xiidm")
    dispatch = pz.case_dispatch(load_quietly(tmp_path / "grid.xiidm"))
    ours = economics.split_flows(dispatch, convention="powsybl").droplevel([0, 1])
    exactly = {"slackBusPMaxMismatch": "1e-6", "newtonRaphsonConvEpsPerEq": "1e-10"}
    decomposition = pp.flowdecomposition.create_decomposition()
    theirs = decomposition.add_all_branches_as_monitored_elements().run(
        grid,
        pp.flowdecomposition.Parameters(sensitivity_epsilon=0.0),
        pp.loadflow.Parameters(provider_parameters=exactly),
    )
    theirs = theirs[theirs.index.isin(ours.index)]
    # PowSyBl counts along the flow.
    ours = ours.loc[theirs.index].mul(np.sign(theirs["dc_reference_flow"]), axis=0)
    pairs = {
        "commercial_flow": ours["allocated", "all"],
        "x_node_flow": ours["boundary", "all"],
        "pst_flow": ours["steered", "phase shifts"],
        "internal_flow": ours["internal"].sum(axis=1),
        **{f"loop_flow_from_{zone.lower()}": part for zone, part in ours["loop"].items()},
    }
    assert len(theirs) >= 7
    for column, part in pairs.items():
        assert part.to_numpy() == pytest.approx(theirs[column].to_numpy(), abs=1e-4), column
        assert part.abs().max() > 1 or (make is ieee118 and column in ("x_node_flow", "pst_flow"))


def test_the_parts_of_a_market_add_up_with_links_and_synchronous_areas(meshed, zonal):
    for result in (meshed, zonal):
        table = economics.split_flows(result, convention="powsybl")
        assert np.allclose(table.sum(axis=1), result.flows.to_numpy().ravel())
        assert table["allocated", "all"].abs().max() > 1


def test_an_unknown_convention_is_refused(triangle):
    with pytest.raises(pz.InputError, match="Did you mean 'powsybl'"):
        economics.split_flows(triangle, convention="powsybel")
