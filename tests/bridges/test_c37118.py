"""The C37.118 decoder with tshark as its judge, and the bridge against a simulated unit."""

import math
import re
import socket
import struct
import subprocess
import threading
from collections import defaultdict
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
import pytest

from harness.peers import Bridge, serving
from harness.servers import need, wait_until
from harness.traffic import Remote
from lagwatch_service.bridges.base import Request
from lagwatch_service.bridges.c37118 import frames
from lagwatch_service.bridges.c37118.decoder import FrameError, read_configuration
from lagwatch_service.bridges.c37118.frames import Cutter, Frame
from lagwatch_service.bridges.c37118.stream import Conversation
from lagwatch_service.simulation import PLANTS, Sensor
from lagwatch_service.simulation.phasor_unit import PhasorUnit
from tests.measured import measured

NUMBER = r" *(-?[\d.]+(?:e[-+]\d+)?)"
PRINTED = re.compile(
    "|".join(
        [
            rf"Fraction of second:{NUMBER}",
            r"Data error: .*\((0x\w+)\)",
            rf"Phasor #\d+: .*?,{NUMBER}[VA] ∠{NUMBER}°",
            rf"actual frequency:{NUMBER}|Actual frequency value:{NUMBER}",
            rf"Rate of change of frequency:{NUMBER}",
            rf"Analog value #\d+: .*?\",{NUMBER}",
            r"Digital status word #\d+: (0x\w+)",
        ]
    )
)


def tshark(path, *arguments):
    command = [need("tshark"), "-r", path, "-d", "tcp.port==4712,synphasor", *arguments]
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout


def by_tshark(path, stream):
    """Each data frame's numbers, as tshark prints them."""
    text = tshark(path, "-Y", f"tcp.stream=={stream}", "-O", "synphasor")
    for part in re.split(r"^IEEE C37.118 Synchrophasor Protocol, ", text, flags=re.MULTILINE)[1:]:
        if part.startswith("Data Frame [correct]"):
            words = [word for match in PRINTED.finditer(part) for word in match.groups() if word]
            yield [int(word, 16) if "x" in word else float(word) for word in words]


def in_pieces(data, rng, longest=700):
    return [
        piece.tobytes()
        for piece in np.split(np.frombuffer(data, np.uint8), np.cumsum(rng.integers(1, longest, len(data) // 100)))
    ]


def by_us(data):
    cutter, configuration = Cutter(), None
    for frame in (frame for piece in in_pieces(data, np.random.default_rng(0)) for frame in cutter.cut(piece)):
        if frame.kind == frames.CONFIGURATION_2:
            configuration = read_configuration(frame)
        elif frame.kind == frames.DATA:
            t, stations = configuration.read(frame)
            numbers = [1000 * (t - frame.second)]
            for sent in stations:
                numbers += [
                    sent.status >> 14,
                    *(x for size, angle in sent.phasors for x in (size, math.degrees(angle))),
                ]
                numbers += [sent.frequency, sent.rate_of_change, *sent.analogs, *sent.digitals]
            yield numbers


def assert_tshark_agrees(path):
    streams = defaultdict(bytes)
    fields = "-T", "fields", "-e", "tcp.stream", "-e", "tcp.payload"
    for line in tshark(
        path, "-Y", "tcp.srcport==4712 && tcp.len>0 && !tcp.analysis.retransmission", *fields
    ).splitlines():
        streams[line.split()[0]] += bytes.fromhex(line.split()[1])
    assert streams
    for stream, data in streams.items():
        ours, theirs = list(by_us(data)), list(by_tshark(path, stream))
        assert len(ours) == len(theirs) > 0
        for one, other in zip(ours, theirs, strict=True):  # tshark prints three decimals, or six figures
            np.testing.assert_allclose(one, other, atol=6e-4, rtol=6e-6)


@pytest.mark.slow
@pytest.mark.parametrize("capture", ["1PMU", "2PMUsInSync", "4in1PMU"])
def test_every_value_of_a_capture_is_tsharks(capture):
    assert_tshark_agrees(measured(f"pmu/C37.118_{capture}_TCP.pcap"))


def configuration(forms, name="S"):
    """A station for each format, with two phasors, an analog and a digital word."""
    body = struct.pack(">IH", 1_000_000, len(forms))
    for number, form in enumerate(forms):
        body += struct.pack(">16s5H", f"{name}{number}".ljust(16).encode(), number + 1, form, 2, 1, 1)
        body += "".join(each.ljust(16) for each in ["V", "I", "P"] + ["D"] * 16).encode()
        body += struct.pack(">4IHH", 915_527, 1 << 24 | 45_776, 1, 0xFFFF, number % 2, 0)
    return Frame(frames.CONFIGURATION_2, 7, 0, 0, body + (30).to_bytes(2))


def data(forms, rng, number=0, status=0, angle=None):
    body = b""
    for form in forms:
        body += status.to_bytes(2)
        for _ in range(2):
            size, turn = rng.uniform(100, 30_000), rng.uniform(-3, 3) if angle is None else angle
            pair = (size, turn) if form & 1 else (size * math.cos(turn), size * math.sin(turn))
            whole = (round(size * 2), round(turn * 1e4)) if form & 1 else map(round, pair)
            body += struct.pack(">ff", *pair) if form & 2 else struct.pack(">Hh" if form & 1 else ">hh", *whole)
        body += struct.pack(">ff", rng.uniform(49, 61), 0.25) if form & 8 else struct.pack(">hh", -37, 12)
        body += struct.pack(">f", rng.normal()) if form & 4 else struct.pack(">h", 1234)
        body += b"\x3c\x12"
    return Frame(frames.DATA, 7, 1_767_225_600 + number // 25, number % 25 * 40_000, body)


def test_every_format_is_read_as_tshark_reads_it(tmp_path):
    rng, forms = np.random.default_rng(0), range(16)
    sent = [configuration(forms), *(data(forms, rng, number) for number in range(30))]
    (tmp_path / "frames.txt").write_text("".join(f"0000 {frame.to_bytes().hex(' ')}\n" for frame in sent))
    subprocess.run([need("text2pcap"), "-T", "4712,5000", "frames.txt", "frames.pcap"], cwd=tmp_path, check=True)
    assert_tshark_agrees(tmp_path / "frames.pcap")


class Notes:
    def __init__(self):
        self.readings, self.dropped = defaultdict(list), 0

    def put(self, readings, stored=None):
        for name, _, value in readings:
            self.readings[name].append(value)

    def drop(self, count, why):
        self.dropped += count

    def tell(self, text):
        pass


def converse(*pieces):
    conversation = Conversation(Request(urlsplit("c37118://unit")), notes := Notes(), 7)
    answers = [conversation.take(piece.to_bytes() if isinstance(piece, Frame) else piece) for piece in pieces]
    return notes, [frame.body[1] for frame in Cutter().cut(b"".join(answers))]


def test_a_damaged_byte_anywhere_costs_one_frame():
    rng = np.random.default_rng(0)
    good = [data([15], rng, number).to_bytes() for number in range(4)]
    for at in range(len(good[1])):
        damaged = good[1][:at] + bytes([good[1][at] ^ 0x41]) + good[1][at + 1 :]
        notes, _ = converse(configuration([15]), good[0], damaged, *good[2:])
        assert (len(notes.readings["S0/FREQ"]), notes.dropped) == (3, 1), at


def test_bad_data_are_gaps_and_angles_are_unwrapped():
    rng = np.random.default_rng(0)
    sent = [data([15], rng, n, 0x8000 * (n == 3), math.remainder(n, 2 * math.pi)) for n in range(9)]
    notes, _ = converse(configuration([15]), *sent)
    assert notes.readings["S0/V/angle"] == pytest.approx(
        [None if n == 3 else math.degrees(n) for n in range(9)], abs=1e-4
    )


@pytest.mark.parametrize(("status", "forms"), [(0, [15, 0]), (0x400, [15])])
def test_a_change_of_configuration_is_asked_for_and_costs_no_frame(status, forms):
    rng = np.random.default_rng(0)
    after = [data(forms, rng, number) for number in (1, 2)]
    notes, commands = converse(configuration([15]), data([15], rng, 0, status), *after, configuration(forms, "NEW"))
    assert commands == [frames.START, frames.SEND_CONFIGURATION_2]
    assert (len(notes.readings["S0/FREQ"]), len(notes.readings["NEW0/FREQ"]), notes.dropped) == (1, 2, 0)


def test_fuzz_finds_no_crash_and_no_growth():
    rng = np.random.default_rng(0)
    conversation = Conversation(Request(urlsplit("c37118://unit")), notes := Notes(), 7)
    for number in range(3000):
        forms = [number // 20 % 16, number // 320]
        frame = configuration(forms) if number % 5 == 0 else data(forms, rng, number)
        body = np.frombuffer(frame.body, np.uint8)[: rng.choice([None, None, rng.integers(len(frame.body))])].copy()
        for at in rng.integers(0, len(body), rng.integers(3)) if len(body) else ():
            body[at] = rng.choice([0, 0x7F, 0x80, 0xFF, rng.integers(256)])
        noise = rng.choice([b"", b"", b"\xaa\x01\xff\xfe" * 50, rng.bytes(40)])
        conversation.take(frame._replace(body=body.tobytes()).to_bytes() + noise)  # its checksum is right
        with suppress(FrameError):
            read_configuration(frame._replace(body=rng.bytes(rng.integers(80))))
        assert len(conversation._cutter._held) <= 0xFFFF
    assert all(value is None or abs(value) < 1e31 for values in notes.readings.values() for value in values)
    assert conversation.frames > 100


def test_a_simulated_unit_is_listed_and_converges(service, name, tmp_path, lagwatch):
    session = Remote(service, name, {"sample_period": 1 / 30})
    service.http.put(session.path + "/signals", json={"u": "SIM/U", "y": "SIM/Y"}).raise_for_status()
    # The bridge joins the stream at any moment. With so little noise, no stretch of it leaves the delay in doubt.
    with serving(PhasorUnit(("127.0.0.1", 0), lambda: Sensor(PLANTS["system2"], snr_db=70).read, pace=1500)) as source:
        listed = [line.partition(" = ")[0] for line in lagwatch("bridge", source, "--list").out.splitlines()]
        assert listed == [f"SIM/{each}" for each in ("DFREQ", "FREQ", "U", "V1/angle", "V1/magnitude", "Y")]
        with Bridge(tmp_path, service, source, "SIM/U", "SIM/Y"):
            wait_until(lambda: session.status()["state"] == "converged", "convergence")
    assert (session.status()["estimate"]["delay"]["lag"], session.status()["missing"]) == (11, 0)


@pytest.mark.slow
def test_a_units_outage_holds_nothing(service, name, tmp_path, bind):
    session, rng = bind(service, name, 0.04, u="OUT0/P", y="OUT0/FREQ", between="hold"), np.random.default_rng(0)

    def serve():
        for numbers in (range(3), range(100, 150)):  # too few before it for their pace to show
            with unit.accept()[0] as connection:
                frames = [configuration([15], "OUT"), *(data([15], rng, number) for number in numbers)]
                connection.sendall(b"".join(frame.to_bytes() for frame in frames))
                connection.shutdown(socket.SHUT_WR)
                while connection.recv(100):
                    pass

    with socket.create_server(("127.0.0.1", 0)) as unit:
        threading.Thread(target=serve, daemon=True).start()
        with Bridge(tmp_path, service, f"c37118://127.0.0.1:{unit.getsockname()[1]}?id=7"):
            wait_until(lambda: len(session.rows()) >= 150)
    known = [(u is not None, y is not None) for u, y in session.rows().values()]
    assert known[:150] == [(True, True)] * 3 + [(False, False)] * 97 + [(True, True)] * 50
