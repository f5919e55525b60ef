"""When a log's measurements hold, and how fast they play."""

import random

import numpy as np
import pytest

from tests.channels.layouts import notes, opened, played, snr_db, written

NONE = -np.inf


def log(tmp_path, header, *rows):
    return written(tmp_path, "\n".join([header, *rows]))


def test_a_cell_is_heard_neither_before_it_is_logged_nor_long_after(tmp_path):
    path = log(tmp_path, "time (s),PCI,snr_db", "0,7,3", "1,7,2", "2,7,1", "80,9,21", "81,9,19")
    heard = played(path, [1, 2500, 40_000, 80_500])[:, 0]
    assert heard == pytest.approx(np.array([[3, NONE], [1, NONE], [NONE, NONE], [NONE, 21]]))
    assert "Long pauses" in notes(path)


@pytest.mark.parametrize("column", ["pci", "beam"])
def test_what_the_ue_has_left_is_gone_after_three_reports(tmp_path, column):
    rows = [f"{time},{int(time > 2) * 2},{30 - time}" for time in range(9)]
    random.Random(1).shuffle(rows)
    heard = snr_db(log(tmp_path, f"time,{column},snr_db", *rows))[:, 0]
    assert heard[:, 0] == pytest.approx([30, 29, 28, 28, 28, *[NONE] * 4])
    assert heard[:, -1] == pytest.approx([*[NONE] * 3, 27, 26, 25, 24, 23, 22])


def test_with_no_times_a_later_cell_is_still_later(tmp_path):
    heard = snr_db(log(tmp_path, "pci,snr_db", "7,3", "7,3", "7,2", "9,21", "9,19"))[:, 0]
    assert heard[:, 1] == pytest.approx([NONE, NONE, 21, 19])


def test_a_link_holds_between_bursts_of_packets(tmp_path):
    rows = [f"{burst + packet},{10 + burst / 100}" for burst in (0, 300) for packet in range(20)]
    assert played(log(tmp_path, "time_ms,snr_db", *rows), [299, 301])[:, 0, 0] == pytest.approx(
        [10, 13]
    )


def test_each_ue_has_its_own_cadence(tmp_path):
    rows = [f"{t},fast,5" for t in range(200)] + [f"{t},slow,9" for t in (0, 100, 200)]
    assert played(log(tmp_path, "time,ue,snr_db", *rows), [150])[0, :, 0] == pytest.approx([5, 9])


def test_a_table_by_slot_holds_its_values(tmp_path):
    rows = "0,0,4", "0,1,9", "10,0,5", "20,0,6", "30,0,7", "5000,0,8"
    assert played(log(tmp_path, "slot,beam,snr_db", *rows), [4000])[0, 0] == pytest.approx([7, 9])


def test_rows_of_one_time_give_their_mean_power(tmp_path):
    path = log(tmp_path, "time,snr_db", "0,10", "0,20", "0,-999", "1,3", "1,3")
    assert snr_db(path)[:, 0, 0] == pytest.approx([10 * np.log10(55), 3])
    assert "1 such groups differ" in notes(path)


def test_with_no_times_a_beam_that_comes_again_begins_a_sweep(tmp_path):
    path = log(tmp_path, "beam,snr_db", "0,4", "0,4", "1,9", "0,5", "1,6")
    assert snr_db(path)[:, 0] == pytest.approx(np.array([[4, 9], [5, 6]]))


@pytest.mark.parametrize(
    ("header", "times", "options", "slots", "said"),
    [
        ("time_ms", (7, 9), {}, 2, "recorded speed, with a sweep every 2 slots"),
        ("time_ms", (7, 9), {"radio": {"slot_ms": 0.125}}, 16, "16 slots of 0.125 ms"),
        ("Time (µs)", (0, 4000), {}, 4, "recorded speed"),
        ("time", (1767604702.123, 1767604702.283), {"time_format": "s"}, 160, "recorded speed"),
        ("Timestamp", ("2026.01.05_09.38.59", "2026.01.05_09.39.00"), {}, 1000, "recorded speed"),
        ("time", ("31|235959", "31|235959.25"), {"time_format": "%d|%H%M%S.%f"}, 250, "recorded"),
        ("time", ("0 ms", "0.5 s"), {}, 500, "recorded speed"),
        ("time", (46027.5, 46027.50001), {"time_format": "days"}, 864, "recorded speed"),
        ("time", (7, 9), {}, 100, "add --time-format s"),
        ("time_ms", (7, 9), {"slots_per_sweep": 100}, 100, "recorded speed it would last 2"),
        ("sample", (7, 9), {}, 100, "no time column"),
        ("frame,slot", ("1,7", "2,3"), {}, 100, "no time column"),
    ],
)
def test_a_log_plays_as_recorded_or_says_so(tmp_path, header, times, options, slots, said):
    path = log(tmp_path, f"{header},snr_db", f"{times[0]},5", f"{times[1]},6")
    world = opened(path, **options).world()
    assert (world.next_change(1), world.next_change(slots + 1)) == (slots + 1, 2 * slots + 1)
    assert said in notes(path, **options)


def test_a_log_that_is_faster_than_the_slots_is_not_slowed(tmp_path):
    path = log(tmp_path, "time_us,snr_db", *(f"{125 * row},{row}" for row in range(24)))
    assert played(path, [1, 2, 3])[:, 0, 0] == pytest.approx([0, 8, 16])


def test_a_log_may_grow_while_it_is_read(tmp_path):
    setup = opened(path := log(tmp_path, "time,snr_db", "0,10", "1,20"))
    path.write_text(path.read_text() + "\n2,30\n3,")
    assert setup.world().snr(101)[0] == pytest.approx([100])
