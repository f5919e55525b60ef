"""Writes a release's state folders as fixtures, with what that release makes of them.

    python -m tests.controller.released PATH/TO/THAT/satcts tests/controller/format_4

Each folder holds all that a real stack says, a change of network, an outage and a half-answered
slot. A killed one has a snapshot, and a journal after it.
"""

import json
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
from websockets.sync.client import connect

from tests.support import BODY, ROOT

CAPPED = [station | {"max_ues": 2} for station in BODY["stations"]]
CASES = {
    "sat-cts-killed": {"policy": "sat-cts", "stations": CAPPED, "target": 3},
    "sat-cts-stopped": {"policy": "sat-cts", "stations": CAPPED, "objective": "proportional-fair"},
    "sat-cts-strict-killed": {"policy": "sat-cts-strict", "sharing": "time"},
    "sat-pooled-killed": {"policy": "sat-pooled"},
    "sweep-olla-killed": {"policy": "sweep-olla"},
}
TABLES = "counts", "ues", "measurements"
_TIMED = "idle_s", "decision_p50_us", "decision_p99_us"


def status_of(api):
    return {key: v for key, v in api.get("/status").json().items() if key not in _TIMED}


def _send(api, method, path, body):
    return api.request(method, path, json=body).raise_for_status().json()


def _result(row, slot, rng):
    works = (row["beam"] + int(row["ue"][2:])) % 4 > row["rate_index"]
    if row["ue"] == ("ue1" if slot < 120 else "ue2") and row["station"] == "bs1":
        return {"ue": row["ue"], "outcome": "not_sent"}
    if rng.random() < 0.3:
        return {"ue": row["ue"], "acks": 7 * works, "nacks": 2, "dtx": 1, "rate_index": 0}
    return {"ue": row["ue"], "outcome": "ack" if works else "nack"}


def play(api, slots, stations=("bs1", "bs2")):
    """Returns the answers. What is said in a slot depends on its number and its answer alone."""
    answers = []
    for _ in range(slots):
        answers.append(answer := _send(api, "POST", "/assign", {"station": stations[0]}))
        rng = random.Random(slot := answer["slot"])
        for station in stations:
            rows = api.get("/assign", params={"slot": slot, "station": station}).json()
            results = [_result(row, slot, rng) for row in rows["assignments"]]
            levels = [{"ue": "ue3", "beam": b, "snr_db": rng.randrange(40)} for b in (0, 3)]
            body = {"slot": slot, "results": results, "measurements": levels[: slot % 5]}
            _send(api, "POST", "/feedback", body | {"station": station})
            answers.append(rows)
        if slot % 11 == 0:
            allowed = rng.choice([None, {"bs1": "all"}, {"bs1": [0], "bs2": [1, 2]}])
            change = {"id": f"ue{rng.randint(4, 8)}", "join": True, "allowed": allowed}
            _send(api, "PATCH", "/ues", {"ues": [change | {"active": rng.random() < 0.7}]})
    return answers


def finish_open_slot(api):
    slot = api.get("/assign").json()["slot"]
    rows = api.get("/assign", params={"station": "bs2"}).json()["assignments"]
    results = [{"ue": row["ue"], "outcome": "ack"} for row in rows]
    _send(api, "POST", "/feedback", {"slot": slot, "station": "bs2", "results": results})


def _play_in_bits(api):
    with connect(f"ws://{api.base_url.netloc.decode()}/stream?station=bs1") as stream:
        answer = json.loads(stream.recv())
        bits = "10" * len(answer["assignments"])
        stream.send(json.dumps({"slot": answer["slot"], "ack_bits": [bits], "transmissions": 2}))
        assert "accepted" in json.loads(stream.recv())


@contextmanager
def _serving(program, folder, killed):
    command = [program, "serve", "--port=0", f"--state={folder}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT.parent) as child:
        try:
            url = child.stdout.readline().split()[-1]
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as api:
                yield api
        finally:
            child.kill() if killed else child.terminate()


def _keep(folder, path):
    """The log is folded in, to leave one small file."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(folder, copy, dirs_exist_ok=True)
        path.unlink(missing_ok=True)
        with closing(sqlite3.connect(f"{copy}/state.sqlite3")) as db:
            db.execute("VACUUM INTO ?", [str(path)])


def play_a_lobe(api, slots, floored):
    """One UE is best on beam 5. Returns each slot's ACKed rate index, over the best."""
    answer, earned = _send(api, "POST", "/assign", {}), []
    for _ in range(slots):
        (row,), rng = answer["assignments"], random.Random(answer["slot"])
        works = row["rate_index"] <= 22 - 5 * abs(row["beam"] - 5)
        earned.append(works * row["rate_index"] / 22)
        levels = {
            b: -140 if rng.random() < floored else rng.gauss(-86 - 3 * abs(b - 5), 1)
            for b in range(3, 7)
        }
        body = {
            "slot": answer["slot"],
            "results": [{"ue": "u", "acks": 4 * works, "nacks": 4 * (not works)}],
            "measurements": [{"ue": "u", "beam": b, "rsrp_dbm": v} for b, v in levels.items()],
        }
        body |= {"next": True} | ({"measurements": []} if answer["slot"] % 5 else {})
        answer = _send(api, "POST", "/feedback", body)["next"]
    return earned


def _write_poisoned(program, out, folder):
    """Readings at the floor drove f166ab9's beliefs to NaN."""
    shape = {"stations": [{"id": "s", "beams": 32}], "ues": ["u"], "rates": "nr-64qam"}
    with _serving(program, folder, killed=False) as api:
        _send(api, "PUT", "/network", BODY | shape | {"policy": "sat-pooled", "target": None})
        play_a_lobe(api, 5000, floored=0.1)
    _keep(folder, out / "sat-pooled-poisoned.sqlite3")


def _write(program, name, out, folder):
    def change(**fields):
        _send(api, "PUT", "/network", api.get("/network").json() | fields)

    def outage():
        change(feedback_timeout_ms=50)
        play(api, 6, stations=["bs1"])
        change(feedback_timeout_ms=60_000)
        _send(api, "POST", "/assign", {"station": "bs2"})

    with _serving(program, folder, killed=False) as api:
        _send(api, "PUT", "/network", BODY | CASES[name])
        play(api, 30)
        outage()
        play(api, 40)
    with _serving(program, folder, killed=name.endswith("killed")) as api:
        play(api, 14)
        outage()
        change(ues=api.get("/network").json()["ues"][1:])
        play(api, 20)
        _play_in_bits(api)
    _keep(folder, path := out / f"{name}.sqlite3")
    export = [program, "export", f"--state={folder}", "--table"]
    seen = {table: subprocess.check_output([*export, table], text=True) for table in TABLES}
    with _serving(program, folder, killed=False) as api:
        seen["status"] = status_of(api)
        finish_open_slot(api)
        seen["answers"] = play(api, 25)
    path.with_suffix(".json").write_text(json.dumps(seen, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    for case in CASES:
        with tempfile.TemporaryDirectory() as state:
            _write(sys.argv[1], case, Path(sys.argv[2]).resolve(), state)
    with tempfile.TemporaryDirectory() as state:
        _write_poisoned(sys.argv[1], Path(sys.argv[2]).resolve(), state)
