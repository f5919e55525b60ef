"""Logs as tools write them: what the columns mean, and the kinds of file."""

import json
import re
import shlex
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from satcts._cli import main
from satcts._scenario_file import load_scenario
from shared.errors import InputError
from tests.channels.layouts import notes, opened, snr_db, written

NONE, NOISE = -np.inf, -92.0103
DRIVE = [
    ["Timestamp", "Speed", "Serving PCI", "SSB Idx", "SS-RSRP [dBm]", "SS-SINR [dB]", "Top 1 PCI"],
    [datetime(2026, 1, 5, 9, 0, 0, 100_000), 3, 5, 0, -70.5, 12.5, 9],
    [datetime(2026, 1, 5, 9, 0, 0, 100_000), 3, 5, 1, -80, None, 9],
    [datetime(2026, 1, 5, 9, 0, 0, 150_000), 4, None, None, None, None, 9],
    [datetime(2026, 1, 5, 9, 0, 0, 200_000), 4, 5, 0, -71, 11, None],
    [datetime(2026, 1, 5, 9, 0, 0, 200_000), 4, 9, 0, -60, 20.25, 5],
]
DRIVE_SINR = np.array([[12.5, NONE, NONE], [11, NONE, 20.25]])


def saved(path, rows, sheets=()):
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [["Drive test"], [], *rows]:
            book.active.append(row)
        for title in sheets:
            book.create_sheet(title, 0).append(["About this test"])
        book.save(path)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".tsv":
        frame.to_csv(path, sep="\t", encoding="utf-16", na_rep="-")
    else:
        frame.to_csv(path, **({"sep": ";", "decimal": ","} if "german" in path.name else {}))
    return path


@pytest.mark.parametrize("name", ["a.csv", "german.csv", "a.tsv", "a.xlsx", "a.parquet"])
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, name):
    path, options = saved(tmp_path / name, DRIVE), {"columns": {"value": "ss-sinr [db]"}}
    assert snr_db(path, **options)[:, 0] == pytest.approx(DRIVE_SINR)
    setup = opened(path, **options)
    assert (setup.source.stations, setup.world().next_change(1)) == (["bs5", "bs9"], 101)
    assert "--columns 'time=Timestamp,station=Serving PCI,beam=SSB Idx'" in notes(path, **options)


def test_a_workbooks_sheet_is_chosen_by_name(tmp_path):
    path = saved(tmp_path / "a.xlsx", DRIVE, ["Notes"])
    with pytest.raises(InputError, match=r"Of the sheets Notes, Sheet, .* --sheet"):
        opened(path)
    with pytest.raises(InputError, match="no sheet 'Data'; it has Notes, Sheet"):
        opened(path, sheet="Data")
    assert snr_db(path, sheet="Sheet", variable="sinr")[:, 0] == pytest.approx(DRIVE_SINR)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet"])
def test_a_damaged_file_is_named(tmp_path, name):
    path = saved(tmp_path / name, DRIVE)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=f"cannot read .*{name} as"):
        opened(path)


@pytest.mark.parametrize(
    ("text", "options", "levels"),
    [
        ("time,beam,rsrp_dbm,rssi_ant0_dbm,rssi_ant1_dbm\n0,0,-70,-5,-6", {}, [-70 - NOISE]),
        ("t,PCell RSRP dBm,SCell[1] RSRP dBm,SCell[2] RSRP dBm\n0,-70,-5,-6", {}, [-70 - NOISE]),
        ("tx_beam,mask22,mask23,stf_snr\n0,0Xf,0Xf,4\n1,0Xf,0Xf,9", {"unit": "db"}, [4, 9]),
        ("time,beam,ssb0 dB,ssb1 dB\n0,1,4,9", {}, [4, 9]),
        ("time,ue,ssb0,ssb1\ns,,dB,dB\n0,a,4,9", {}, [4, 9]),
        ("# time beam snr_db\n0 0 4\n0  1   9", {}, [4, 9]),
        ("\ttime\tcellId\tSINR(dB)\tbad\nDL\t0.1\t1\t4\t \t0", {}, [4]),
        ("Sweep: {\n [ 1 src: 02:01 sec: 0 cdown: 1 snr: 4.00 dB (0x1)]\n}", {}, [4]),
        ('{"beam": 0, "snr_db": 4}\n{"beam": 1, "snr_db": 9}', {}, [4, 9]),
        ('n,pwr_vec,path\n0,"[10.0, 100, 0]",a/1.txt', {"unit": "linear"}, [10, 20, NONE]),
        ('n,snr_db\n0,"[ 4.  9.\n  nan]"', {}, [4, 9, NONE]),
        ("n,snr_db\n0,4;9", {}, [4, 9]),
        ("n;snr_db\n0;4,5 9,5", {}, [4.5, 9.5]),
        ("beam,snr_db\n0,4\n1,2147483647\n2,-\n3,99.0", {"no_value": [99]}, [4, *[NONE] * 3]),
        ("beam,snr_db\n0,0\n1,9\n?,7", {"no_value": [0, "?"]}, [NONE, 9]),
        ("time,pci,snr_db\n0,5,4\nAverage,,4", {}, [4]),
        ("SSB Beam Index,snr_db\n1,4\n2,9", {}, [NONE, 4, 9]),
        ("ue,station,beam,snr_db,2026\na,b,0,4,x", {}, [4]),
        ("dir,beam,snr_db\nUL,0,1\ndl,0,4", {"where": {"Dir": "DL"}}, [4]),
        ("4,9,-100\n", {"axes": "time,beam", "unit": "db", "no_value": [-100]}, [4, 9, NONE]),
        ("Run 3\n4,5;1\n9;2\n", {"axes": "beam,time", "unit": "db"}, [4.5, 9]),
        ("0.5 a 4 9\n", {"columns": {"time": 1, "ue": 2, "value": "3-4"}, "unit": "db"}, [4, 9]),
        ("Zeit,Güte\n0,4", {"columns": {"time": "zeit", "value": "Güte"}, "unit": "db"}, [4]),
        ("time,dir0,dir1\n0,4,9", {"variable": "dir", "unit": "db"}, [4, 9]),
        ("az,snr_db\n22.5,9\n-22.5,4", {"columns": {"beam": "az"}}, [4, 9]),
        ("tx,r0,r1\n0,1,4\n1,9,2", {"columns": {"beam": 1, "value": "r#"}, "unit": "db"}, [4, 9]),
    ],
)
def test_the_first_step_of_each_layout(tmp_path, text, options, levels):
    assert snr_db(written(tmp_path, text), **options)[0, 0] == pytest.approx(levels, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "doubt", "level"),
    [
        ("Time,PCI,RSRP,SINR\n0,1,-70,12", "several kinds of power: RSRP, SINR", 12),
        ("time,ant0,ant1\n0,4,12", "no column with a well-known name", 12),
        ("time,SSB Idx 1,SSB RSRP 1,SSB Idx 2,SSB RSRP 2\n0,7,-80,3,-90", "no column", -80 - NOISE),
        ("time,LTE PCI,NR PCI,snr_db\n0,1,2,12", "may have the station in LTE PCI, NR PCI", 12),
        ("time,tx angle,snr_db\n0,30,12\n0,45,4", "may have the beam in tx angle", 12),
        ("rx_beam,snr_db\n0,12\n1,4", "may have the beam in rx_beam", 12),
        ("beam,0 dB,1 dB\n0,4,12", "may have the beam in beam", 12),
        ("time,snr_db\n0,unknown\n0,12", "line 2: snr_db is 'unknown'", 12),
        ("time,snr_db\n03/04/2026 09:00:00.5,12\n04/04/2026 09:00:00,3", "in doubt", 12),
        ("4,12\n5,6", "no header. Its columns begin 1 '4', 2 '12'", 12),
    ],
)
def test_in_doubt_it_refuses_and_the_option_that_it_prints_works(
    tmp_path, capsys, text, doubt, level
):
    words = ["inspect", str(written(tmp_path, text)), "--json"]
    refusals = []
    while main(words) and len(refusals) < 3:
        refusals.append(capsys.readouterr().err)
        option = re.search(r"(?:as in|add) (--.*?)(, or |$)", refusals[-1].strip())[1]
        words += shlex.split(option)
    assert doubt in refusals[0]
    assert json.loads(capsys.readouterr().out)["ues"][0]["snr_db"] == pytest.approx(level, abs=0.01)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("t,snr_db\n0,1", {"columns": {"beam": "ssb"}}, "no one column 'ssb' .* 1 't', 2 'snr_db'"),
        ("t,snr_db\n0,1", {"columns": {"value": 3}}, "no one column or set"),
        ("t,snr_db\n0,1", {"where": {"t": 5}}, "no row fits --where"),
        ("t,snr_db\n0,1", {"time_format": "%H:%M"}, "line 2: .* does not fit the format"),
        ("t,snr_db\n0,1", {"time_format": "hh:mm"}, "time_format is one of"),
        ("t,pci,snr_db\n0,,1", {}, "every row lacks a time or an id"),
        ("t,snr_db\n0,1;2\n1,1;2;3", {}, "line 3: snr_db has 3 values"),
        ("t,ssb0,ssb1\ns,dBm,dBm\n0,1,2", {"unit": "db"}, "says dbm, but --unit says db"),
        ("4,9\n5,6", {"axes": "beam", "unit": "db"}, r"\(2, 2\) rows and columns"),
        ("", {}, "holds no table"),
    ],
)
def test_what_cannot_be_read_names_its_cause(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(written(tmp_path, text), **options).world()


def test_the_command_line_adds_to_a_scenarios_columns(cli, tmp_path):
    written(tmp_path, 'when,who,"Q, raw",P,dir\n0,a,4,-1,DL\n0,b,9,7,DL\n0,c,9,7,UL')
    (path := tmp_path / "s.toml").write_text(
        '[channels]\npath = "log.csv"\nunit = "db"\nno_value = [-1]\nwhere = { dir = "DL" }\n'
        'time_format = "ms"\n[channels.columns]\ntime = 1\nue = "who"\nvalue = "P"'
    )

    def levels(*options):
        found = json.loads(cli("inspect", "--scenario", path, "--json", *options))
        return {ue["ue"]: ue["snr_db"] for ue in found["ues"]}

    assert levels() == {"a": None, "b": 7}
    assert levels("--columns", "value=Q, raw,Time=none") == {"a": 4, "b": 9}
    assert levels("--where", "5=UL", "--no-value", "-1") == {"c": 7}
    assert '"who"' in load_scenario(path).model_dump_json(exclude_unset=True)


def test_a_guessed_column_with_one_id_leaves_the_usual_names(tmp_path):
    path = written(tmp_path, "time,rnti,PCI,ssb0 dB,ssb1 dB\n0,61,17,4,9\n1,61,,,")
    source = opened(path).source
    assert (source.ue_id(0), source.stations, source.steps) == ("ue1", ["bs1"], 2)
    assert source.station_names == {"bs1": "PCI 17"}
    assert opened(path, columns={"station": "pci"}).source.stations == ["bs17"]


def test_ids_that_differ_in_their_kind_of_space_are_one(tmp_path):
    rows = ["0,phone\u00a0a,Roof\u202f1,1", "1,phone a,Roof 1\u200b,2", "2,phone\u2009a,Roof  1,3"]
    setup = opened(written(tmp_path, "\n".join(["time,ue,station,snr_db", *rows])))
    assert (setup.network.ues, setup.source.stations) == (["phone a"], ["Roof 1"])
    assert setup.source.ue_index("phone\u00a0a") == 0


PAIRS = "time,tx_beam,rx_beam,snr_db\n0,0,0,4\n1,0,1,7\n2,1,0,12\n3,1,1,9\n4,0,0,1\n5,0,1,2"


def test_each_transmit_beam_has_its_best_receive_beam(tmp_path):
    path = written(tmp_path, PAIRS)
    assert snr_db(path, every=25)[:, 0] == pytest.approx(np.array([[7, 12]] * 5 + [[2, 12]]))
    assert "the best receive beam is taken" in notes(path)


def test_a_pair_that_is_not_heard_again_is_not_the_best(tmp_path):
    path = written(tmp_path, "tx_beam,rx_beam,snr_db\n0,0,4\n0,1,20\n0,0,4")
    assert snr_db(path)[:, 0, 0] == pytest.approx([20, 4])


def test_pairs_of_beams_may_be_a_grid(tmp_path):
    path, options = written(tmp_path, PAIRS), {"columns": {"beam": "tx_beam+rx_beam"}}
    assert snr_db(path, **options)[0, 0] == pytest.approx([4, 7, 12, 9])
    setup = opened(path, **options)
    assert (setup.network.stations[0].codebook, setup.network.stations[0].columns) == ("grid", 2)
    assert setup.source.beam_ids == ["0/0", "0/1", "1/0", "1/1"]


@pytest.mark.parametrize(
    ("files", "options", "levels"),
    [
        (
            {"BS2_a.csv": ",b1,b2\nP1,4,9", "BS10_a.csv": ",b1,b2,b3\nP1,7,1,2"},
            {},
            [[[4, 9, 7, 1, 2]]],
        ),
        ({"pwr_10.txt": "5\n6", "pwr_9.txt": "4\n9", "README.txt": "?"}, {}, [[[4, 9]], [[5, 6]]]),
        ({"sweep1.csv": "beam,snr\n0,4", "sweep2.csv": "beam,snr\n0,4"}, {}, [[[4]], [[4]]]),
        (
            {"ue1.csv": "4,9\n5,6", "ue2.csv": "7,8\n2,3"},
            {"axes": "time,beam"},
            [[[4, 9], [7, 8]], [[5, 6], [2, 3]]],
        ),
        ({"a.csv": "t,snr\n1,5", "b.csv": "snr,t\n4,0"}, {"each_file": "part"}, [[[4]], [[5]]]),
        ({"a.csv": "t,snr\n0,5", "b.csv": "t,snr\n0,4"}, {"each_file": "ue"}, [[[5], [4]]]),
    ],
)
def test_a_folder_of_tables(tmp_path, files, options, levels):
    for name, text in files.items():
        written(tmp_path, text, name)
    assert snr_db(tmp_path, unit="db", **options) == pytest.approx(np.array(levels))
    assert ("--each-file" in notes(tmp_path, unit="db", **options)) != ("each_file" in options)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.csv": "t,snr\n0,5", "b.csv": "t,snr\n0,4"}, "a.csv, b.csv. .* --each-file station"),
        ({"bs1.csv": "t,snr\n0,5", "bs2.csv": "snr\n4"}, "bs2.csv has other columns or units"),
        ({"pwr_1.txt": "5\n6", "pwr_2.txt": "4"}, r"pwr_2.txt has \(1, 1\) rows and columns"),
    ],
)
def test_a_folder_in_doubt_is_refused(tmp_path, files, cause):
    for name, text in files.items():
        written(tmp_path, text, name)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, unit="db")
