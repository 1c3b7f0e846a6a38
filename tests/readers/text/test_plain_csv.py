"""The short cut for plain CSV must give just what the full reader gives, or leave the body to it."""

import random
from itertools import permutations

import pytest

from lagwatch_service.readers import ReadOptions, read_file
from lagwatch_service.readers.text.plain_csv import read_plain_csv

HEADERS = [*permutations(["u", "y"]), *permutations(["u", "y", "seq"])]
ODD_CELLS = ["", "-", "e", ".", "1.2.3", "1e31", "1e999", "1_0", " 1", "nan", "1,2", "1\r", "9007199254740993", "0.5"]
PLAIN_CELLS = ["0", "-0", "+1", "007", "1.", "234", "1.000", "1e3", "1E+2", "20240101"]


def contents(batch):
    columns = batch.u, batch.y, batch.t, batch.seq
    return [None if each is None else (each.dtype, each.tobytes()) for each in columns], batch.notes


def test_it_agrees_with_the_full_reader():
    rng, taken = random.Random(0), 0
    for _ in range(1000):
        names, end = rng.choice(HEADERS), rng.choice(["\n", "\r\n"])
        rows = [
            [rng.choice([*PLAIN_CELLS, *[str(n) if name == "seq" else repr(rng.gauss())] * 5]) for name in names]
            for n in range(rng.choice([1, 2, 3, 8]))
        ]
        if rng.random() < 0.3:
            rng.choice(rows)[rng.randrange(len(names))] = rng.choice(ODD_CELLS)
        data = "".join(",".join(row) + end for row in [names, *rows]).encode()
        if (batch := read_plain_csv(data, 100)) is not None:
            taken += 1
            assert contents(batch) == contents(read_file(data, ReadOptions())), data
    assert taken > 500


def test_it_rounds_as_the_full_reader_does():
    rng = random.Random(0)
    cells = [f"{rng.randrange(10 ** rng.randint(1, 29))}{rng.choice(['', '.5', 'e-7', 'e-330'])}" for _ in range(4000)]
    data = ("u,y\n" + "".join(f"{u},{y}\n" for u, y in zip(cells[::2], cells[1::2], strict=True))).encode()
    assert contents(read_plain_csv(data, 2000)) == contents(read_file(data, ReadOptions()))


@pytest.mark.parametrize(
    "data",
    [b"", b"u,y\n", b"u,y\n1,2\n3", b"u,y\n1,2,3\n4\n", b"u,y\n1,2\n\n", b"t,u,y\n0,1,2\n", b"u,y\n" + b"1,2\n" * 4],
)
def test_it_leaves_other_bodies_alone(data):
    assert read_plain_csv(data, 3) is None


def test_it_leaves_an_integer_beyond_floats_alone():
    assert read_plain_csv(b"u,y\n1,%d\n" % 10**400, 3) is None
