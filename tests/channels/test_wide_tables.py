import numpy as np
import pytest

from shared.errors import InputError
from tests.channels import layouts
from tests.channels.layouts import notes, opened, snr_db

NONE = -np.inf
ROWS = ["10.5,,30", ",,", "12,21,-3"]
LEVELS = np.array([[10.5, NONE, 30], [NONE] * 3, [12, 21, -3]])


def table(tmp_path, header, rows):
    (path := tmp_path / "log.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def timed(times=(0, 1, 2), more=""):
    return [f"{time},{row}{more}" for time, row in zip(times, ROWS, strict=True)]


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("ssb0,ssb1,ssb8", ["0", "1", "8"]),
        ("L1-SINR beam-07 [dB],L1-SINR beam-03,L1-SINR beam-11", ["7", "3", "11"]),
        ("L1-RSRP 4,L1-RSRP 5,L1-RSRP 6", ["4", "5", "6"]),
        ("snrDb_1,snrDb_2,snrDb_3", ["1", "2", "3"]),
        ("-22.5,0,22.5", ["-22.5", "0", "22.5"]),
    ],
)
@pytest.mark.parametrize("others", ["", ",lat,lon,PCI", ",pos1,pos2,pos3", ",cell 1,cell 2,nr5g"])
def test_the_beams_are_found_among_other_columns(tmp_path, header, ids, others):
    path = table(
        tmp_path, f"Run 1,Run 2\nTime,{header}{others}", timed(more=",48,11,17" * bool(others))
    )
    assert snr_db(path, unit="db")[:, 0] == pytest.approx(LEVELS)
    assert opened(path, unit="db").source.beam_ids == ids
    assert (others[1:4] in notes(path, unit="db").partition("not read:")[2]) or not others


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("t", (5, 5.5, 6)),
        ("Timestamp (ms)", (1741079720000, 1741079720160, 1741079720320)),
        ("time", ("2026-03-04T23:59:59Z", "2026-03-05T00:00:00Z", "2026-03-05T01:00:01+01:00")),
        ("time", ("23:59:59.5", "0:00:00", "00:00:00.5")),
        ("time", ("3/4/2026 11:59 AM", "3/4/2026 12:00 PM", "3/4/2026 12:01 PM")),
        ("Date,Time", ("28.02.2026,23:59:59", "01.03.2026,00:00:00", "01.03.2026,00:00:01")),
        ("Date,Timestamp", ("3 May,7", "3 May,8", "3 May,9")),
        ("slot", (0, 100, 200)),
        ("sample", (1, 2, 3)),
    ],
)
def test_times_as_loggers_write_them(tmp_path, header, times):
    path = table(tmp_path, f"{header},b0 dB,b1 dB,b2 dB", timed(times))
    assert snr_db(path, slots_per_sweep=100)[:, 0] == pytest.approx(LEVELS)
    assert opened(path, slots_per_sweep=100).world().next_change(201) == 301


def test_with_no_time_a_row_of_blanks_is_still_a_step(tmp_path):
    assert snr_db(table(tmp_path, "0,1,2", ROWS), unit="db")[:, 0] == pytest.approx(LEVELS)


def test_dbm_is_set_against_the_radios_noise(tmp_path):
    path = table(tmp_path, "SSB 0 [dBm],SSB 1 [dBm]", ["-70 dBm,-999"])
    assert snr_db(path)[0, 0] == pytest.approx([22.01, NONE], abs=0.01)
    assert snr_db(path, radio={"bandwidth_mhz": 500})[0, 0, 0] == pytest.approx(12.01, abs=0.01)


def test_a_row_lasts_through_other_ues_rows_but_not_through_its_own_missing_one(tmp_path):
    times = {"a": (0, 1, 2, 3, 4), "b": (0.25, 1.25, 3.25, 4.25)}
    rows = [f"{time},{ue},{10 + time},0" for ue in times for time in times[ue]]
    world = opened(table(tmp_path, "time,ue,b0,b1", rows), unit="db").world()
    with np.errstate(divide="ignore"):
        a, b = 10 * np.log10([world.snr(slot)[:, 0] for slot in (1, 50, 150, 210, 310, 350)]).T
    assert a == pytest.approx([10, 10, 11, 12, 13, 13])
    assert b == pytest.approx([NONE, 10.25, 11.25, 11.25, NONE, 13.25])


def test_one_of_several_quantities_is_chosen_by_a_word(tmp_path):
    path = table(tmp_path, "SSB0 RSRP dBm,SSB0 SINR dB,SSB1 RSRP dBm,SSB1 SINR dB", ["-70,5,-80,6"])
    with pytest.raises(
        InputError, match=r"SSB# RSRP dBm, SSB# SINR dB.* --columns 'value=SSB# SINR"
    ):
        opened(path)
    assert snr_db(path, variable="sinr")[0, 0] == pytest.approx([5, 6])


@pytest.mark.parametrize(
    ("header", "rows", "unit", "cause"),
    [
        ("time,b0,b1,b2", timed(), None, "gives no unit"),
        ("time,b0 dBm,b1,b2", timed(), "db", "says dbm, but --unit says db"),
        ("time,b0 dBm,b1 dB,b2", timed(), None, "mixes the units"),
        ("time,b0,b1,b01", timed(), "db", "2 columns are beam 1"),
        ("time,b0,b1,b2", [*timed(), "3,-7"], "db", "line 5: the row has no b1"),
        ("time,b0,b1,b2", [*timed(), "3,1,x,1"], "db", "line 5: b1 is 'x'"),
        ("time,b0,b1,b2", timed((0, "#REF!", 2)), "db", "line 3: time is '#REF!'"),
        ("time,b0,b1,b2", timed(), "linear", "line 4: .* never negative"),
        ("time,b0,b1,b2", timed(("3/4/26 9:00", "3/4/26 9:01", "4/4/26 9:00")), "db", "in doubt"),
        ("time,best 1,best 2,best 3", timed(), "db", "no column with a well-known name"),
        ("3,4.5,7", ROWS, "db", "--axes time,beam"),
    ],
)
def test_what_cannot_be_read_names_its_cause(tmp_path, header, rows, unit, cause):
    with pytest.raises(InputError, match=cause):
        opened(table(tmp_path, header, rows), unit=unit).world()


def test_ids_that_differ_in_normal_form_are_one(tmp_path):
    rows = ["0,Zo\u00eb,Su\u0308d,1,2", "1,Zoe\u0308,S\u00fcd,3,4"]
    network = opened(table(tmp_path, "time,ue,station,b0,b1", rows), unit="db").network
    assert (network.ues, [s.id for s in network.stations]) == (["Zo\u00eb"], ["Su\u0308d"])


def test_a_long_table_of_rsrp(tmp_path):
    path = table(tmp_path, "time,beam,RSRP (dBm)", ["0,0,-70", "0,1,-80"])
    assert snr_db(path)[0, 0] == pytest.approx([22.01, 12.01], abs=0.01)


def test_sectors_are_matched_by_angle_and_ordered_by_id(tmp_path):
    levels = np.random.default_rng(1).uniform(15, 35, (6, 3))
    levels[1, 0] = levels[4, 2] = np.nan
    layouts.sectors(tmp_path, levels, ["9", "10", "59"])
    assert snr_db(tmp_path)[0] == pytest.approx(np.nan_to_num(levels, nan=NONE))
    assert "Beams 0–2 are the file's 9–10, 59." in notes(tmp_path)
    layouts.sectors(tmp_path, levels[:, 1:2], ["00"], "spherical")
    with pytest.raises(InputError, match=r"planar.*spherical.*--variable"):
        opened(tmp_path)
    assert snr_db(tmp_path, variable="spherical")[0] == pytest.approx(levels[:, 1:2])
