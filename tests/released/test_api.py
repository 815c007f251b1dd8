"""A program written against a release keeps working."""

import json

import pytest

from released.surface import RECORD, present

RELEASED = json.loads(RECORD.read_text("utf-8"))


@pytest.fixture(scope="module")
def now():
    return present()


def positional(parameters):
    return [p.partition("=")[0] for p in parameters if not p.startswith(("*", "-"))]


def test_every_released_name_is_there(now):
    assert RELEASED.keys() - now.keys() == set()


def test_parameters_and_flags_keep_their_defaults(now):
    lost = {(name, p) for name in RELEASED for p in RELEASED[name] if p not in now[name]}
    assert lost == set()


def test_parameters_keep_their_positions(now):
    for name, parameters in RELEASED.items():
        before = positional(parameters)
        assert positional(now[name])[: len(before)] == before, name


def test_new_parameters_are_optional(now):
    for name, parameters in RELEASED.items():
        assert {p for p in now[name] if "=" not in p} <= set(parameters), name
