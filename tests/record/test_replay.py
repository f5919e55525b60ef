import json
from contextlib import closing

import pytest

from controller.storage.store import Store
from controller.web.service import Service
from satcts import Feedback, Measurement
from satcts._scenario import Scenario
from tests.support import network, results_for


def record(folder, sweeps):
    """Takes by slot the kind of a report, and ue2's SNR on each of its beams of bs2."""
    with closing(Service(Store(folder, record_bytes=1e9))) as service:
        (ledger := service.ledger).configure(network(rates=[1, 2, 4], target=None))
        for slot in range(1, 41):
            answer = ledger.assign(ledger.place_of(None)).answer()
            kind, levels = sweeps.get(slot, (None, {}))
            reports = [
                Measurement(ue="ue2", station="bs2", beam=beam, snr_db=db, kind=kind)
                for beam, db in levels.items()
            ]
            ledger.report(Feedback(slot=slot, results=results_for(answer), measurements=reports))
            service.save()


def test_a_link_has_its_latest_sweep_and_no_signal_where_none_was_reported(tmp_path):
    sweeps = {1: ("strongest", {0: 20, 1: 5}), 11: ("subset", {2: 8}), 15: ("serving", {3: 30})}
    record(tmp_path, sweeps | {21: ("strongest", {3: 20})})
    setup = Scenario().changed(channels={"path": tmp_path}).open()
    assert (setup.network.ues, setup.network.rates) == (["ue2"], [1, 2, 4])
    assert any("knows only the recorded sweeps" in note for note in setup.notes())
    world = setup.world()
    assert [world.best_throughput(slot)[0].tolist() for slot in (1, 10, 11, 20, 21, 40)] == [
        *2 * [[0, 0, 0, 0, 4, 2, 0, 0]],
        *2 * [[0, 0, 0, 0, 4, 2, 2, 0]],
        *2 * [[0, 0, 0, 0, 0, 0, 0, 4]],
    ]


def test_yesterdays_run_judges_todays_policy(tmp_path, cli):
    record(tmp_path, {1: ("strongest", {0: 20, 1: 5})})
    options = "--channels", tmp_path, "--slots=200", "--runs=1", "--jobs=1", "--json"
    summary = json.loads(cli("simulate", *options, "--policy=sat-pooled"))
    assert summary["optimum"] == 4
    assert summary["results"][0]["throughput"]["mean"] == pytest.approx(4, rel=0.2)


def test_acks_alone_cannot_be_replayed(tmp_path, cli):
    record(tmp_path, {})
    assert "no sweeps" in cli("simulate", "--channels", tmp_path, fails=True)
