"""What serial monitors, printers and loggers that write on change leave behind."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch_service.readers import ReadError, ReadOptions, read_file, regularize

U, Y = [40.0, 40.0, 60.0, 60.0, 50.0], [19.98, 20.01, 20.4, 21.5, 22.25]
PAIRS = list(zip(U, Y, strict=True))


def read(lines, **options):
    return regularize(read_file("\n".join(lines).encode(), ReadOptions(**options)))


def rows(t, u, y):
    return ["t,u,y", *(f"{a:.6f},{b},{c}" for a, b, c in zip(t, u, y, strict=True))]


@pytest.mark.parametrize("prefix", ["10:00:00.{}00 -> ", "10:00:00.{}00 > ", "[2026-03-01 10:00:00.{}00] "])
@pytest.mark.parametrize("separator", [",", ", ", "\t", " ", ";"])
@pytest.mark.parametrize("top", [[], ["Starting..."], ["Starting...", "pwm{}temp"]])
def test_a_serial_monitors_prefix_is_the_time(prefix, separator, top):
    lines = [prefix.format(0) + line.format(separator) for line in top]
    batch, period = read(lines + [f"{prefix.format(n)}{u}{separator}{y}" for n, (u, y) in enumerate(PAIRS)])
    assert (batch.u.tolist(), batch.y.tolist(), period) == (U, Y, 0.1)


def test_an_empty_row_in_a_monitors_log_is_no_sample():
    lines = [f"10:00:00.{n}00 -> {u},{y}" for n, (u, y) in enumerate(PAIRS)]
    assert read([*lines[:3], ",", *lines[3:], ","])[0].y.tolist() == Y


def test_an_exported_load_is_known_in_capitals():
    assert read(["U,Y,LOAD:Wind", *(f"{u},{y},3" for u, y in PAIRS)])[0].record.columns == ("u", "y", "load:Wind")


def test_a_devices_own_time_rules_over_the_monitors():
    lines = ["time (ms),u,y", *(f"{20 * n},{u},{y}" for n, (u, y) in enumerate(PAIRS))]
    batch, period = read([f"10:00:00.100 -> {line}" for line in lines])
    assert (batch.y.tolist(), period) == (Y, 0.02)


def test_bare_numbers_between_blanks_keep_their_columns_numbers():
    batch, _ = read([f"10:00:00.{n}00 -> {u} {y}" for n, (u, y) in enumerate(PAIRS)], u="3", y="4")
    assert batch.y.tolist() == Y


@pytest.mark.parametrize("start", ["Recv:  ", "Recv: ok ", "ok ", " ", "2026-03-01 10:00:0{n},000 - Recv: "])
def test_a_printers_reports_are_read_between_its_other_talk(start):
    lines = []
    for n, (u, y) in enumerate(PAIRS):
        lines += [
            "Send: M105",
            f"{start.format(n=n)}T:{y} /200.00 B:21.07 /0.00 @:{u:.0f} B@:0",
            "Recv: echo:Bed is busy",
        ]
    batch, period = read(lines, u="@", y="T")
    assert (batch.u.tolist(), batch.y.tolist(), batch.further["setpoint"].tolist()) == (U, Y, [200] * 5)
    assert period == (1 if "{n}" in start else None)


@pytest.mark.parametrize("tag", ["", "temp: "])
def test_lines_of_a_tag_a_time_and_a_value_are_joined(tag):
    lines = ["pwm: 0.000 40", "pwm: 2.000 60", "pwm: 4.000 50", *(f"{tag}{n}.000 {y}" for n, y in enumerate(Y))]
    batch, period = read(lines)
    assert (batch.u.tolist(), batch.y.tolist(), period) == (U, Y, 1)
    with pytest.raises(ReadError, match="line 5"):
        read([*lines[:4], "1.000", *lines[5:], *(f"{tag}{n} 1" for n in range(5, 30))])


def test_a_preambles_label_is_no_tag():
    assert read(["Size: 5 2", *(f"{u} {y}" for u, y in PAIRS)])[0].y.tolist() == Y


def plant(count, noise):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.integers(0, 5, count // 40), 40).astype(float)
    return u, lfilter([0, 0, 0.5], [1, -0.75], u) + noise * rng.normal(size=count)


@pytest.mark.parametrize("lost", [0, 200])
def test_rows_that_came_in_bursts_are_evenly_spaced(lost):
    (u, y), rng, n = plant(1000, 0.05), np.random.default_rng(1), np.arange(1000)
    t = 0.05 * ((n + lost * (n >= 500)) // 5) + np.repeat(rng.uniform(0, 0.004, 200), 5)
    t += np.cumsum(rng.uniform(1e-4, 2e-4, (200, 5)), axis=1).ravel()
    batch, period = read(rows(t, u, y))
    assert (batch.y.tolist(), period) == (y.tolist(), pytest.approx(0.01, rel=0.01))
    assert (999 if batch.seq is None else batch.seq[-1]) == 999 + lost


def test_blocks_that_a_sampler_took_with_pauses_between_keep_their_gaps():
    (u, y), n = plant(4000, 0.05), np.flatnonzero(np.arange(4000) % 200 < 20)
    batch, period = read(rows(n / 1000, u[n], y[n]))
    assert (batch.seq.tolist(), period) == (n.tolist(), 0.001)


@pytest.mark.parametrize(("noise", "digits"), [(0, 2), (0, 4), (0.003, 2), (0.05, 2)])
def test_rows_written_only_on_change_are_held(noise, digits):
    u, y = plant(2000, noise)
    y = np.round(y, digits)
    n = np.flatnonzero(np.r_[True, (np.diff(u) != 0) | (np.diff(y) != 0)])
    batch, period = read(rows(n / 2, u[n], y[n]))
    assert (len(n) < 1950, period, batch.seq) == (True, 0.5, None)
    np.testing.assert_array_equal([batch.u, batch.y], [u[: n[-1] + 1], y[: n[-1] + 1]])


def test_an_outage_in_a_log_on_change_stays_a_gap():
    u, y = plant(2000, 0)
    y[1000:] += 9
    y = np.round(y, 2)
    n = np.flatnonzero(np.r_[True, (np.diff(u) != 0) | (np.diff(y) != 0)])
    n = n[(n < 800) | (n > 1200)]
    batch, _ = read(rows(n / 2, u[n], y[n]))
    assert (np.count_nonzero(np.diff(batch.seq) > 1), batch.y.tolist()) == (1, y[batch.seq].tolist())


@pytest.mark.parametrize(("noise", "digits"), [(0, 2), (0.05, 2), (0.05, 6)])
def test_rows_that_were_lost_stay_missing(noise, digits):
    u, y = plant(2000, noise)
    n = np.flatnonzero(np.random.default_rng(1).random(2000) > 0.03)
    assert read(rows(n / 2, u[n], np.round(y, digits)[n]))[0].seq.tolist() == (n - n[0]).tolist()
