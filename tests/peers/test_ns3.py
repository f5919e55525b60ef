"""ns-3 through the bridge."""

from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest
from judge_ns3 import EXAMPLE, Setting, play, share

from satcts import Assignment, Bridge, RadioError
from tests.support import run
from tests.test_docs import NS3, run_page

RADIO, SEED = EXAMPLE / "radio", 11


@pytest.fixture(scope="module", autouse=True)
def built():
    run("make", "-C", EXAMPLE)


def test_it_learns_from_ns3s_acks():
    early, whole = (share(play(Setting("sat-pooled"), SEED, slots)) for slots in (47, 3000))
    blind = share(play(Setting("cucb"), SEED, 500))  # It is still trying every arm in turn.
    assert blind < 0.2
    assert early + 0.2 < whole < 1
    assert whole > 0.7


def test_its_page_of_the_manual_runs(tmp_path):
    run_page(NS3, tmp_path)


def test_sweeps_reach_the_policy():
    swept, blind = (share(play(Setting("sweep-olla", every), SEED, 300)) for every in (160, 0))
    assert swept > blind + 0.2


def test_beams_move_smoothly_and_only_with_their_ues():
    levels = defaultdict(lambda: np.zeros((15, 64)))  # Sums over 200 ms take out the fading.
    command = f"{RADIO} --seed={SEED} --sweepEvery=5 --strongest=64 --powerDbm=50"
    with closing(Bridge(command=command)) as radio:
        for slot in range(3000):
            for each in radio.transmit(slot + 1, []):
                levels[each.ue][slot // 200, each.beam] += 10 ** (each.snr_db / 10)
    assert len(levels) == 6
    for ue, power in levels.items():
        likeness = np.corrcoef(power)
        assert np.diagonal(likeness, 1).min() > 0.6, ue
        assert (likeness[0, -1] < 0.5) == ue.startswith("drive"), ue
    rows, columns = np.divmod(levels["drive2"].argmax(axis=1), 16)
    assert set(rows) == {1}  # It is 12° below the mast, and drives towards the first column.
    assert set(np.diff(columns)) == {0, -1}


def test_it_passes_the_check_and_refuses_another_network(cli):
    check = "check-radio", "satcts:Bridge", f"--radio-option=command={RADIO} --strongest=16"
    assert "measurements: " in cli(*check, "--scenario", EXAMPLE / "ns3.toml")
    row = Assignment(ue="stand1", station="mast", beam=0, rate=8, rate_index=1)
    with closing(Bridge(command=str(RADIO))) as radio, pytest.raises(RadioError, match="status 1"):
        radio.transmit(1, [row])
