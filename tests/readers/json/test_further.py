"""A setpoint, a mode and loads beside u and y."""

import json

import numpy as np
import pytest

from lagwatch_service.batch import ReadError
from lagwatch_service.readers.json.samples import read_in_pieces, read_json

NAN = np.nan
WANTED = {"setpoint": [5, 5, 5], "manual": [1, 0, NAN], "load:wind": [NAN, 2, 3]}
ROWS = [
    {"u": 1, "y": 2, "setpoint": 5, "manual": "MAN"},
    {"u": 1, "y": 2, "setpoint": 5, "manual": False, "loads": {"wind": 2}},
    {"u": 1, "y": 2, "setpoint": 5, "loads": {"wind": 3}},
]
COLUMNS = {"loads": {"wind": [None, 2, 3]}, "u": [1] * 3, "y": [2] * 3, "setpoint": 5, "manual": [1, "auto", None]}


@pytest.mark.parametrize("read", [read_json, read_in_pieces])
@pytest.mark.parametrize("text", [json.dumps(ROWS), "\n".join(map(json.dumps, ROWS)), json.dumps(COLUMNS)])
def test_every_form_gives_the_same_columns(read, text):
    np.testing.assert_equal(dict(read(text.encode()).further), {name: np.array(one) for name, one in WANTED.items()})


def test_long_columns_of_loads_are_read_in_pieces():
    values = np.random.default_rng(0).normal(size=30_000)
    column = values.tolist()
    body = {"u": column, "loads": {"a": column, "b": 7}, "y": column}
    further = read_json((json.dumps(body) + json.dumps({"u": 1, "y": 1})).encode()).further
    np.testing.assert_equal(further, {"load:a": np.r_[values, NAN], "load:b": np.r_[[7] * 30_000, NAN]})


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('"manual": "broken"', "field manual: .* is not a mode"),
        ('"manual": 2', "is not a mode"),
        ('"setpoint": [1]', "u has 2 values and setpoint has 1"),
        ('"setpoint": true', "is not a number"),
        ('"loads": [1, 2]', "not an object"),
        ('"loads": {"a": 1, "a": 2}', "comes twice"),
        ('"loads": {"": 1}', "is no name"),
        ('"loads": {"a": [1, "x"]}', "row 2, field load:a"),
        ('"loads": ' + json.dumps(dict.fromkeys("abcdefghi", 1)), "more than 8 loads"),
    ],
)
def test_a_fault_is_named(more, words):
    with pytest.raises(ReadError, match=words):
        read_json(f'{{"u": [1, 2], "y": [1, 2], {more}}}'.encode())
