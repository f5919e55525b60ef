import numpy as np
import pytest

from satcts._scenario import Scenario
from shared.errors import InputError

CSV = (
    "ue,station,beam,snr_db\n1,Dach-Süd,0,10.5\n1,Dach-Süd,1,-3\n2,Dach-Süd,0,0\n2,Dach-Süd,1,30\n"
)


def world(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "sweep.csv").write_bytes(text.encode(encoding))
    return Scenario().changed(channels={"path": path}).open().world()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CSV, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        (CSV.replace("\n", "\r\n\r\n"), "utf-8"),
        (CSV.replace(",", ";").replace(".", ","), "utf-8"),
        (CSV.replace(",", "\t"), "utf-16"),
        (CSV.replace("10.5", '"10,5"').replace("-3", "−3 dB"), "utf-8"),
        (CSV.replace("ue,station,beam,snr_db", "UE, Station, Beam, SNR (dB)"), "utf-8"),
        ("Sweep of 3 May,,,\n,,,\n" + CSV.replace("\n2,", "\nUE2,"), "utf-8"),
        (CSV.replace("d,1,", "d,2,").replace("d,0,", "d,1,"), "utf-8"),
    ],
)
def test_as_people_save_them(tmp_path, text, encoding):
    air = world(tmp_path, text, encoding)
    assert (air.ues, air.stations) == (["ue1", "ue2"], ["Dach-Süd"])
    assert 10 * np.log10(air.snr(1)) == pytest.approx(np.array([[10.5, -3], [0, 30]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSV.replace("snr_db", "value"), "--columns value=value"),
        (CSV.replace("snr_db", "rssi"), "gives no unit"),
        (CSV.replace("10.5", "10,5"), "line 2: more cells"),
        (CSV.replace("-3", "low"), "line 3: snr_db is 'low'"),
        (CSV.replace(",1,30", ",1.5,30"), "line 5: beam"),
        (CSV + "2,Dach-Süd\n", "line 6: the row has no beam"),
        (CSV + '"a\nb",x,0,1\n', "line 7: .* a line break"),
        ("ue,station,beam,snr_db\n", "no measurements"),
    ],
)
def test_what_cannot_be_read_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        world(tmp_path, text)


@pytest.mark.parametrize(
    ("column", "times"),
    [
        ("time", (0.5, 1.5)),
        ("slot", (1, 101)),
        ("Timestamp", ("2026-01-01 10:00", "2026-01-01 10:00:00.1")),
    ],
)
def test_times_are_replayed_in_a_loop(tmp_path, column, times):
    rows = [f"{times[1]},1,1,0,20", f"{times[0]},1,1,0,10", f"{times[0]},1,1,1,30"]
    air = world(tmp_path, "\n".join([f"{column},ue,station,beam,snr_db", *rows]))
    seen = [air.snr(slot)[0].round().tolist() for slot in (1, 100, 101, 200, 201)]
    assert seen == [[10, 1000], [10, 1000], [100, 1000], [100, 1000], [10, 1000]]
