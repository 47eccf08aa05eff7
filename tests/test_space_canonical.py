"""Periodic and conditional parameters: each design has one point of the cube."""

import itertools
import json

import numpy as np
import pytest

from bayes_lookahead import Choice, Parameter
from bayes_lookahead.space import WHOLE, Space

NESTED = {
    "plies": Parameter(1, 4, integer=True, when={"weave": ["twill", None], "glued": True}),
    "weave": Choice(["plain", "twill", None], when={"material": "composite"}),
    "material": Choice(["steel", "aluminium", "composite"]),
    "glued": Choice([False, True]),
    "roll": Parameter(0, 360, step=120, periodic=True, when={"material": ["steel", "composite"]}),
    "temper": Parameter(6, 6, when={"material": "aluminium"}),
}


def designs():
    """List the designs of `NESTED` by brute force."""
    values = [1, 2, 3, 4], *(NESTED[k].options for k in list(NESTED)[1:4]), [0, 120, 240], [6]
    for p in (dict(zip(NESTED, row, strict=True)) for row in itertools.product(*values)):
        composite = p["material"] == "composite"
        exists = {
            "weave": composite,
            "plies": composite and p["weave"] != "plain" and p["glued"],
            "roll": p["material"] != "aluminium",
            "temper": p["material"] == "aluminium",
        }
        yield tuple(item for item in p.items() if exists.get(item[0], True))


def test_a_finite_space_has_each_design_once():
    space = Space(NESTED, 3)
    listed = [tuple(space.mapping(x).items()) for x in space.to_user(space.lattice)]
    assert set(listed) == set(designs())
    assert len(listed) == space.size == len(set(designs()))
    drawn = space.snap(np.random.default_rng(0).uniform(-1, 2, (20_000, space.dimensions)))
    assert np.array_equal(np.unique(drawn, axis=0), np.unique(space.lattice, axis=0))


def test_active_axes_are_those_that_the_objective_gets():
    space = Space(NESTED | {"fibre": Parameter(0, 60, when={"weave": "plain"})}, 3)
    points = space.snap(np.random.default_rng(0).random((200, space.dimensions)))
    active = space.active(points)
    given = [[name in space.mapping(x) for name in space.free_names] for x in space.to_user(points)]
    assert active.tolist() == given
    assert ((space.cell(points) != WHOLE) == active).all()
    assert all(len(set(axis[~on])) <= 1 for axis, on in zip(points.T, active.T, strict=True))


def test_many_conditions_are_counted_at_once():
    switches = {f"on{k}": Choice([0, 1]) for k in range(33)}
    parts = {f"{c}{k}": Choice([1, 2, 3], {f"on{k}": 1}) for c in "ab" for k in range(33)}
    assert Space(switches | parts, 3).size == pytest.approx(10.0**33)


@pytest.mark.parametrize(
    ("parameter", "given", "wrapped"),
    [
        (Parameter(0, 360, periodic=True), [360, -90, 725, 0.1, -1e-20], [0, 270, 5, 0.1, 0]),
        (Parameter(-0.3, 0.4, step=0.1, periodic=True), [0.4, -0.4, 0.8], [-0.3, 0.3, 0.1]),
        (Parameter(0, 24, integer=True, periodic=True), [24, -1, 23], [0, 23, 23]),
    ],
)
def test_values_wrap_into_one_period(parameter, given, wrapped):
    space = Space([parameter], 3)
    x = np.array(given, dtype=float)[:, None]
    near, there = space.nearest(x)
    assert (near.ravel().tolist(), there.all()) == (wrapped, True)
    points = space.snap(space.to_unit(x))
    assert ((points >= 0) & (points < 1)).all()
    assert space.to_user(points).ravel() == pytest.approx(wrapped)
    assert space.offsets(np.array([0.1]), np.array([0.9])) == pytest.approx(0.2)


def test_a_space_comes_back_from_its_description():
    bounds = NESTED | {"c": Choice([1, np.inf]), "d": Parameter(0, 1, when={"c": np.inf})}
    space = Space(bounds, 3)
    stored = json.dumps(space.describe(), allow_nan=False)
    assert Space.restore(json.loads(stored)).parameters == space.parameters


def test_whole_numbers_can_be_a_parent():
    space = Space({"n": Parameter(1, 3, integer=True), "b": Parameter(0, 1, when={"n": [2, 3]})}, 3)
    points = space.to_user(np.array([[0.0, 0.25], [1.0, 0.25]]))
    assert [space.mapping(x) for x in points] == [{"n": 1}, {"n": 3, "b": 0.25}]


def test_x0_needs_only_the_parameters_that_exist():
    steel = {"material": "steel", "glued": True, "roll": 360}
    space = Space(NESTED, 3, x0=[steel, steel | {"weave": "twill", "plies": None, "roll": 0}])
    assert [space.mapping(x) for x in space.starts] == [steel | {"roll": 0}]
    with pytest.raises(ValueError, match="no value for weave, which exists where material is 'co"):
        Space(NESTED, 3, x0=steel | {"material": "composite"})


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"a": Parameter(1, 9, log=True, periodic=True)}, "both periodic and on a log scale"),
        ({"a": Parameter(0, 360, step=50, periodic=True)}, "whole steps of 50"),
        ({"a": Parameter(0, 1, integer=True, periodic=True)}, "two or more whole steps"),
        ({"a": Parameter(1, 1, periodic=True)}, "one period apart"),
        ({"a": Parameter(0, 1, periodic="yes")}, "periodic of a"),
        ({"a": Parameter(0, 1, when="kind")}, "must map names to options"),
        ({"a": Parameter(0, 1, when={"kin": "x"})}, "'kin', which is not a parameter. Did you"),
        ({"a": Parameter(0, 1, when={"kind": "z"})}, "kind = 'z', but kind is one of 'x', 'y'"),
        ({"a": Parameter(0, 1, when={"kind": []})}, "when of a has kind = .*at least 1"),
        ({"a": Parameter(0, 1, when={"b": 1}), "b": (0, 1)}, "It must be a Choice"),
        ({"a": Choice([1, 2], when={"a": 1})}, "cycle: a depends on a"),
        ({"a": Choice([1], {"b": 1}), "b": Choice([1], {"a": 1})}, "on ., which depends on"),
        (
            {"a": Choice([1], {"kind": "x"}), "b": Parameter(0, 1, when={"a": 1, "kind": "y"})},
            "b can never exist",
        ),
    ],
)
def test_bad_declarations_are_refused(bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Space({"kind": Choice(["x", "y"])} | bounds, 3)
