"""The station's parts: what it reads, when it wants the golden board, and who gets to play."""

import io
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from hil.bench.noise import fingerprint, same_board
from hil.config.device import load_device
from hil.errors import BenchError, InputError
from hil.results.record import Verdict
from hil.running.options import Options
from hil.running.setup import load_bench, load_setup
from hil.station.board import Board
from hil.station.golden import GoldenRules, GoldenWatch
from hil.station.messages import Request
from hil.station.owner import Owner
from hil.station.scanner import cleaned, flaw, lines
from hil.station.wall import Wall

SERIALS = st.lists(st.text("ABCÄ019-_./=<", min_size=1, max_size=9), min_size=1, max_size=5)


@given(
    SERIALS,
    st.sampled_from(["\n", "\r", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.integers(4, 40),
    st.booleans(),
)
def test_lines_survive_any_ending_encoding_and_chunking(serials, ending, encoding, size, closed):
    data = (ending.join(serials) + ending * closed).encode(encoding)
    assert list(lines(data[at : at + size] for at in range(0, len(data), size))) == serials


@given(st.lists(st.binary(min_size=1, max_size=40), max_size=6))
def test_whatever_comes_a_serial_is_plain_text(chunks):
    for serial in map(cleaned, lines(chunks)):
        assert flaw(serial) or (serial.isprintable() and serial == serial.strip())


@pytest.mark.parametrize(
    "line", ["\ufeffSN 1", " SN 1\t", "\x02SN 1\x03", "SN 1\x00\x1a", "SN 1\xa0"]
)
def test_what_surrounds_a_serial_is_dropped(line):
    assert cleaned(line) == "SN 1"


@pytest.mark.parametrize("line", ["\x1b[ASN1", "SN\x1d1", "SN\u202e1", "S\ufffd", "9" * 65])
def test_what_could_be_misread_is_refused(line):
    assert flaw(cleaned(line))


def judged(serial, verdict="PASS", *failed, slot=""):
    golden = serial == "G"
    return Board(slot, serial, golden, verdict=Verdict(verdict), failed=frozenset(failed))


def proven(slots=("",), now=lambda: 0.0, **rules):
    watch = GoldenWatch(GoldenRules(("G",), **rules), slots, now)
    assert all(map(watch.due, slots))
    watch.note([judged("G", slot=slot) for slot in slots])
    assert not any(map(watch.due, slots))
    return watch


def test_golden_board_is_due_by_count_and_errors_do_not_count():
    watch = proven(every_boards=2)
    watch.note([judged("1"), judged("2", "ERROR")])
    assert not watch.due("")
    watch.note([judged("3", "FAIL", "x")])
    assert "2 boards" in watch.due("")


def test_golden_board_is_due_by_time():
    now = [0.0]
    watch = proven(now=lambda: now[0], every_minutes=10)
    now[0] = 599
    assert not watch.due("")
    now[0] = 600
    assert "10 minutes" in watch.due("")


@pytest.mark.parametrize(
    ("failures", "due"),
    [(["ab", "b", "bc"], True), (["a", "b", "a"], False), (["a", "a", "", "a"], False)],
)
def test_only_like_failures_in_a_row_are_a_streak_and_only_in_their_slot(failures, due):
    watch = proven("AB")
    for names in failures:
        mine = judged("n", "FAIL" if names else "PASS", *names, slot="A")
        news = watch.note([mine, judged("m", slot="B")])
    assert (bool(watch.due("A")), bool(news), watch.due("B")) == (due, due, "")


def test_a_failed_golden_board_halts_every_slot_until_each_is_proven_again():
    watch = proven("AB")
    watch.note([judged("1", slot="A"), judged("2", "FAIL", "x", slot="B")])
    (news,) = watch.note([judged("G", "FAIL", "x", slot="B")])
    assert "1 (PASS), 2 (FAIL)" in news
    watch.note([judged("G", slot="A")])
    assert "halted" in watch.due("A")
    watch.note([judged("G", slot="B")])
    assert not watch.due("A") and not watch.due("B")


class Stage:
    """An owner, with a player and a clock that only take notes."""

    def __init__(self, slots="AB", broken=(), unsafe=()):
        self.done, self.replies, self.broken, self.now_s = [], {}, broken, 0.0
        self.clock = self
        self.owner = Owner(self, slots, self.replies.__setitem__, set(unsafe), self.make_safe)

    def __getattr__(self, verb):
        def do(*args):
            self.done.append(" ".join([verb, *args]))
            if verb in self.broken:
                raise BenchError(verb)

        return do

    def now(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds

    def ask(self, slots, verb, *args):
        for slot in slots:
            self.replies.pop(slot, None)
            self.owner.take(slot, Request(1, verb, args))

    def play(self, slots):
        self.ask(slots, "muster")
        self.ask(slots, "trigger")
        self.ask(slots, "off", {})


def test_a_programme_plays_once_for_all_and_stays_on_for_the_slowest():
    stage = Stage()
    stage.ask("A", "arm", b"x", "x")
    assert stage.done == []
    stage.ask("B", "arm", b"x", "x")
    stage.ask("AB", "muster")
    stage.ask("AB", "trigger")
    stage.ask("A", "off", {})
    assert (stage.done, "A" in stage.replies) == (["arm x", "trigger"], False)
    stage.ask("B", "off", {})
    assert (stage.done[2:], stage.replies["A"].value) == (["off"], {"B": []})


def test_slots_that_want_different_programmes_take_turns():
    stage = Stage()
    stage.ask("A", "arm", b"x", "x")
    stage.ask("B", "arm", b"y", "y")
    stage.play("A")
    assert "B" not in stage.replies
    stage.ask("A", "leave", False)
    stage.play("B")
    assert stage.done == ["arm x", "trigger", "off", "arm y", "trigger", "off"]


def test_a_lost_slot_frees_the_others_and_the_last_one_switches_off():
    stage = Stage()
    stage.ask("AB", "arm", b"x", "x")
    stage.ask("A", "muster")
    stage.owner.lose("B")
    assert stage.replies["A"].error is None
    stage.owner.lose("A")
    assert stage.done == ["arm x", "close"]


def test_a_generator_fault_that_one_slot_sees_reaches_all():
    stage = Stage(broken=["verify"])
    stage.ask("AB", "arm", b"x", "x")
    stage.ask("B", "sleep", 1.0)
    stage.ask("A", "verify")
    assert [str(stage.replies[slot].error) for slot in "AB"] == ["verify"] * 2
    assert stage.done[-1] == "off"


@pytest.mark.parametrize(
    ("broken", "done"), [([], ["make_safe B", "arm x"]), (["make_safe"], ["make_safe B"])]
)
def test_nothing_drives_a_slot_that_died_with_its_sensor_connected(broken, done):
    stage = Stage(broken=broken)
    stage.ask("B", "lock_out")
    stage.ask("A", "arm", b"x", "x")
    stage.owner.lose("B")
    assert (stage.done, bool(stage.replies["A"].error)) == (done, bool(broken))


def test_a_stepped_clock_waits_for_every_slot_and_stops_at_the_first_to_wake():
    stage = Stage()
    stage.ask("A", "sleep", 2.0)
    assert stage.now_s == 0
    stage.ask("B", "sleep", 0.5)
    assert (stage.now_s, list(stage.replies)) == (0.5, ["B"])


def test_noise_tells_boards_apart_though_packets_are_lost():
    device, rng = load_device("belt"), np.random.default_rng(0)
    wave = 512 + 40 * np.sin(np.arange(2000) / 9)[:, None]
    one, other = (np.rint(wave + rng.normal(0, 0.4, (2000, 3))).astype(int) for _ in range(2))

    def prints(codes):
        data = "".join(f"{a},{b},{c}\n" for a, b, c in codes).encode()
        return fingerprint(data, "{ecg},{accel_x},{accel_y}\n", device)

    assert same_board(prints(one), prints(one[np.repeat(rng.random(500) > 0.1, 4)]))
    assert not same_board(prints(one), prints(other))
    assert not same_board(prints(one * 0), prints(other * 0))


BENCH = """
instruments.main.resource = "TCPIP0::127.0.0.1::1::SOCKET"
inputs.ecg = { instrument = "main", channel = 1 }
actions.power_on = ["relay", "{slot}"]
slots.A.links.usb.port = "COM1"
slots.A.card.path = "a.img"
"""


def test_a_slot_is_an_ordinary_bench_with_its_name_in_the_shared_commands(tmp_path):
    (path := tmp_path / "b.toml").write_text(BENCH + 'slots.B.links.usb.port = "COM2"')
    bench, _ = load_bench(f"{path}#B")
    assert (bench.links["usb"].port, bench.card, bench.slots) == ("COM2", None, {})
    assert bench.actions == {"power_on": [["relay", "B"]]}
    with pytest.raises(InputError, match="Choose one, as in"):
        load_setup(Options(bench=str(path)))
    with pytest.raises(InputError, match='no slot "C"'):
        load_bench(f"{path}#C")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('slots.B.links.radio.port = "COM1"', 'A and B name the same "port"'),
        ('slots.B = { links.usb.port = "COM2", card.path = "./a.img" }', "same card"),
        ("slots.B = {}", r"\[slots.B.links\] is empty"),
        ('links.usb.port = "COM2"', "belong in each slot"),
        ('slots.A.actions.sensor_on = ["x"]', r"in \[slots.A.actions\] needs"),
        ('slots."../B".links.usb.port = "COM2"', "should match"),
    ],
)
def test_slots_that_cannot_work_are_refused(tmp_path, more, message):
    (path := tmp_path / "b.toml").write_text(BENCH + more)
    with pytest.raises(InputError, match=message):
        load_bench(str(path))


@pytest.mark.parametrize("slots", [[""], ["A", "B"], ["A", "B", "C", "D"]])
def test_verdicts_fit_a_small_terminal_and_go_when_a_board_is_refused(slots):
    out = io.StringIO()
    wall = Wall(True, Console(file=out, width=80, height=24))
    wall.begin(load_setup(Options(bench="virtual", plan="smoke")), slots, True, Counter())

    def after(*steps):
        for step in steps:
            out.seek(out.truncate(0))
            step()
        return out.getvalue()

    boards = [Board(slot, "[red]x", verdict=Verdict.ERROR, reason="why") for slot in slots]
    page = after(lambda: wall.testing(boards), wall.release, lambda: wall.tested([]))
    assert page.count("[red]x") == page.count("ERROR") == len(slots)
    assert sum("█" in row for row in page.splitlines()) >= 5
    assert len(page.splitlines()) <= 24 - len(slots) and max(map(len, page.splitlines())) <= 80
    assert after(lambda: wall.refuse(boards[0], "is bad")).count("ERROR") == len(slots) - 1
