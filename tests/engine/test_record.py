"""The table of samples whose columns have roles."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lagwatch import SampleError
from lagwatch.record import Record

NAN = np.nan


def test_each_role_is_read_back():
    record = Record.of([1, 2], [3, None], 5, [True, None], {"wind": [7, 8]})
    assert record.columns == ("u", "y", "setpoint", "manual", "load:wind")
    read = [record.u, record.y, record.setpoint, record.manual, record.loads["wind"]]
    assert_array_equal(read, [[1, 2], [3, NAN], [5, 5], [1, NAN], [7, 8]])
    bare = Record.of(1.0, 2.0)
    assert (len(bare), bare.setpoint, bare.manual, bare.loads) == (1, None, None, {})


def test_records_of_different_columns_are_joined_by_name():
    first, second = Record.of(1, 2, loads={"a": 3, "b": 4}), Record.of(5, 6, setpoint=7, loads={"b": 8})
    whole = Record.joined([first, second])
    assert whole.columns == ("u", "y", "load:a", "load:b", "setpoint")
    assert_array_equal(whole.values, [[1, 2, 3, 4, NAN], [5, 6, NAN, 8, 7]])
    assert_array_equal(whole[1:].with_columns(second.columns).values, second.values)
    assert len(Record.joined([])) == 0


@pytest.mark.parametrize(
    ("further", "words"),
    [
        ({"setpoint": [1]}, "y has 2 values and setpoint has 1"),
        ({"setpoint": [True, 1]}, r"setpoint\[0\] is True"),
        ({"manual": [0, 2]}, r"manual\[1\] is 2"),
        ({"manual": ["AUTO", "MAN"]}, "give true or false"),
        ({"loads": [1, 2]}, "must map"),
        ({"loads": {"a": [1, np.inf]}}, r"loads\['a'\]\[1\] is inf"),
        ({"loads": {"": 1}}, "is no role"),
        ({"loads": dict.fromkeys("abcdefghi", 1)}, "at most 8"),
    ],
)
def test_what_cannot_be_a_column_is_refused(further, words):
    with pytest.raises(SampleError, match=words):
        Record.of([1, 2], [3, 4], **further)
