"""A program written against a release keeps working."""

import json

import pytest

from released.surface import RECORD, present

RELEASED = json.loads(RECORD.read_text("utf-8"))


# These defaults gave no answer, or shed load that could be served. Stated, they mean what they did.
CORRECTED = {
    ("redispatch", "shed_cost=500.0"),
    *((name, "*shed_cost=500.0") for name in ("compare", "Comparison.run")),
    *((f"pypsa-zonal {name}", "--shed-cost=500.0") for name in ("clear", "compare", "sweep")),
    *((name, "*scope='zone'") for name in ("compare", "Comparison.run")),
    *((f"pypsa-zonal {name}", "--scope='zone'") for name in ("clear", "compare", "sweep")),
}


@pytest.fixture(scope="module")
def now():
    return present()


def positional(parameters):
    return [p.partition("=")[0] for p in parameters if not p.startswith(("*", "-"))]


def test_every_released_name_is_there(now):
    assert RELEASED.keys() - now.keys() == set()


def test_parameters_and_flags_keep_their_defaults(now):
    lost = {(name, p) for name in RELEASED for p in RELEASED[name] if p not in now[name]}
    assert lost == CORRECTED
    for name, parameter in CORRECTED:
        assert parameter.partition("=")[0] in [p.partition("=")[0] for p in now[name]]


def test_parameters_keep_their_positions(now):
    for name, parameters in RELEASED.items():
        before = positional(parameters)
        assert positional(now[name])[: len(before)] == before, name


def test_new_parameters_are_optional(now):
    for name, parameters in RELEASED.items():
        assert {p for p in now[name] if "=" not in p} <= set(parameters), name
