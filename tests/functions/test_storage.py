"""What users stored must open in every later release: add to STORED, and never edit an entry."""

import json

import pytest

import pyomo_pwlx as pwlx

STORED = [
    (
        '{"type": "Curve", "version": 1, "x": [0.0, 2.0, 2.0, 4.0], "y": [0.0, 2.0, 5.0, 7.0],'
        ' "breaks": [1], "left_slope": null, "right_slope": 3.0}',
        pwlx.Curve([0, 2, 2, 4], [0, 2, 5, 7], right_slope=3),
    ),
    (
        '{"type": "Curve", "version": 1, "x": [0.0, 0.0], "y": [[0.0, 1.0], [2.0, 3.0]],'
        ' "breaks": [], "left_slope": [1.0, 2.0], "right_slope": null}',
        pwlx.Curve([0, 0], [[0, 1], [2, 3]], jumps="filled", left_slope=[1, 2]),
    ),
    (
        '{"type": "Mesh", "version": 1, "points": [[0, 0], [1, 0], [0, 1]], "simplices":'
        ' [[0, 1, 2]], "axes": null, "pattern": null, "values": [[1, 2], [3, 4], [5, 6]]}',
        pwlx.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], [[1, 2], [3, 4], [5, 6]]),
    ),
    (
        '{"type": "Mesh", "version": 1, "points": null, "simplices": null, "axes": [[0, 1, 3],'
        ' [0, 2]], "pattern": [[true], [false]], "values": [[0, 0], [0, 2], [0, 6]]}',
        pwlx.Mesh.grid([[3, 1, 0], [0, 2]], lambda u, v: u * v, pattern=[[False], [True]]),
    ),
    (
        '{"type": "Mesh", "version": 1, "points": null, "simplices": null, "axes": [[0, 1], [7]],'
        ' "pattern": "freudenthal", "values": [[4], [5]]}',
        pwlx.Mesh.grid([[0, 1], [7]], [[4], [5]], pattern="freudenthal"),
    ),
    (
        '{"type": "MaxAffine", "version": 1, "slopes": [[1, 0], [0, 1]], "intercepts": [0, 2]}',
        pwlx.MaxAffine([[1, 0], [0, 1]], [0, 2]),
    ),
    (
        '{"type": "Separable", "version": 1, "parts": [{"type": "MinAffine", "version": 1,'
        ' "slopes": [[1], [2]], "intercepts": [3, 0]}, {"type": "Curve", "version": 1, "x": [0],'
        ' "y": [1], "breaks": [], "left_slope": null, "right_slope": null}]}',
        pwlx.Separable([pwlx.MinAffine([1, 2], [3, 0]), pwlx.Curve([0], [1])]),
    ),
    (
        '{"type": "Curve", "version": 3, "x": [0, 2, 2, 4, 4], "y": [0, 2, 5, 7, 1], "breaks":'
        ' [1, 3], "left_slope": null, "right_slope": 3, "jumps": ["right", "left"], "margin": 0.5}',
        pwlx.Curve(
            [0, 2, 2, 4, 4], [0, 2, 5, 7, 1], jumps=["right", "left"], margin=0.5, right_slope=3
        ),
    ),
]


@pytest.mark.parametrize(("text", "function"), STORED)
def test_stored_functions_open_and_round_trip(text, function):
    assert pwlx.from_dict(json.loads(text)) == function
    assert hash(pwlx.from_dict(json.loads(text))) == hash(function)
    assert pwlx.from_dict(json.loads(json.dumps(function.to_dict(), allow_nan=False))) == function


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "version 99"),
        ({"type": "Spline"}, "'Spline' is not a valid function type"),
        ({"colour": "red"}, "has the fields"),
        ({"breaks": [7]}, "breaks is"),
        ({"x": [4, 2, 2, 0]}, "ascends"),
    ],
)
def test_damaged_data_is_refused(change, message):
    with pytest.raises(pwlx.DataError, match=message):
        pwlx.from_dict({**json.loads(STORED[0][0]), **change})


@pytest.mark.parametrize(
    ("text", "at", "value"),
    [
        (
            '{"type": "Curve", "version": 2, "x": [10, 50, 40, 90], "y": [25, 105, 70, 220],'
            ' "breaks": [1], "left_slope": null, "right_slope": null, "overlap": true}',
            45,
            85,
        ),
        (
            '{"type": "Curve", "version": 2, "x": [0, 2], "y": [0, 10], "breaks": [],'
            ' "left_slope": null, "right_slope": null, "units": ["megawatt", null]}',
            1,
            5,
        ),
        (
            '{"type": "Mesh", "version": 2, "points": null, "simplices": null, "axes": [[0, 1],'
            ' [0, 1]], "pattern": "union_jack", "values": [[1, 0], [3, 5]], "holes": [1]}',
            [1, 0.5],
            4,
        ),
    ],
)
def test_version_2_opens_whole(text, at, value):
    function = pwlx.from_dict(json.loads(text))
    assert function(at) == value and function.to_dict() == json.loads(text)
    with pytest.raises(pwlx.DataError, match="has the fields"):
        pwlx.from_dict({**json.loads(text), "version": 1})
