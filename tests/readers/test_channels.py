"""A recording of many channels, and headers of several rows."""

import numpy as np
import pytest

from lagwatch_service.readers import ReadError, ReadOptions, read_file
from lagwatch_service.readers.channels import read_channels

ROWS = "".join(f"{n / 10},{n},{10 + n},{20 + n},{30 + n}\n" for n in range(20))
FULL = ["North L1 P (MW)", "North L1 F (Hz)", "South L2 P (MW)", "South L2 F (Hz)"]


def channels(text, *wanted, **options):
    found, _ = read_channels(text.encode(), ReadOptions(**options), wanted)
    return {name: batch.y[1] for name, batch in found}


@pytest.mark.parametrize(
    "header",
    [
        "Time,North,North,South,South\n,L1,L1,L2,L2\n,P,F,P,F\ns,MW,Hz,MW,Hz\n",
        "Station,North,,South,\nLine,L1,L1,L2,L2\nTime,P,F,P,F\n[s],[MW],[Hz],[MW],[Hz]\n",
        "Exported by a recorder\nTime,North L1,North L1,South L2,South L2\nT,P,F,P,F\nsec,MW,Hz,MW,Hz\n",
    ],
)
def test_all_the_rows_of_a_header_name_a_channel(header):
    assert channels(header + ROWS) == dict(zip(FULL, (1, 11, 21, 31), strict=True))
    batch = read_file((header + ROWS).encode(), ReadOptions(u="north l1 p", y="South L2 F"))
    assert (batch.u[1], batch.y[1], batch.t[1]) == (1, 31, 0.1)


def test_names_that_are_clear_in_the_lowest_row_still_choose_a_column():
    text = "Time,North,North,South,South\n,p_a,f_a,p_b,f_b\n" + ROWS
    assert channels(text, "f_b", "North p_a", "5") == {"South f_b": 31, "North p_a": 1}


def test_stamps_counters_and_flags_are_no_channels():
    assert channels("t,Timecode,I,Status,Frequency\n" + ROWS) == {"I": 11, "Frequency": 31}
    assert channels("when,a,b,c,d\n" + ROWS, t="when").keys() == set("abcd")


def test_tags_and_columns_with_their_own_stamps_are_channels():
    long = "time,tag,value\n" + "".join(f"{n},{tag},{n + k}\n" for n in range(9) for k, tag in enumerate("abc"))
    assert (channels(long), channels(long, "c", "a")) == ({"a": 1, "b": 2, "c": 3}, {"c": 3, "a": 1})
    paired = "time 1,a,time 2,b\n" + "".join(f"{n},{n},{n + 0.5},{2 * n}\n" for n in range(9))
    found, _ = read_channels(paired.encode(), ReadOptions())
    assert [(name, batch.t[1], batch.y[1]) for name, batch in found] == [("a", 1, 1), ("b", 1.5, 2)]


def test_a_channel_is_read_as_it_would_be_alone():
    text = b"t;a;b\n0;1,5;2\n1;2,5;\n2;3,5;Bad Input\n3;4,5;7,25\n"
    (_, batch), alone = read_channels(text, ReadOptions())[0][1], read_file(text, ReadOptions(u="none", y="b"))
    np.testing.assert_array_equal([batch.t, batch.y, batch.cells.y], [alone.t, alone.y, alone.cells.y])


def test_a_channel_that_is_not_there_is_refused_with_those_that_are():
    with pytest.raises(ReadError, match=r"no column 'z'.*'a'"):
        channels("t,a,b,c,d\n" + ROWS, "a", "z")
