"""The adapter against the stand-in's clock, so it needs a machine that is otherwise idle."""

import json
import signal
import subprocess
import sys
import time
from collections import Counter
from tempfile import TemporaryDirectory

from tests.edgeric.bench import best_bytes_a_tti, options
from tests.support import ROOT

EXAMPLES = ROOT / "examples/edgeric"


def test_commands_are_fresh_and_rates_near_the_best_also_after_a_hold_up(spawn_controller, spawn):
    best, (_, url) = best_bytes_a_tti(), spawn_controller("--scenario", EXAMPLES / "cell.toml")
    with TemporaryDirectory() as folder:
        command = sys.executable, EXAMPLES / "stand_in.py", folder, "--tti-ms=2"
        radio = "--id=gnb", "--radio=satcts:EdgeRic", *options(folder)
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as stack:
            try:
                station = spawn("station", *radio, "--controller", url)
                seconds = (Counter(json.loads(line)) for line in stack.stdout)
                assert any(next(seconds)["fresh"] for _ in range(60))
                before = sum((next(seconds) for _ in range(8)), Counter())
                station.send_signal(signal.SIGSTOP)
                time.sleep(0.1)
                station.send_signal(signal.SIGCONT)
                after = sum((next(seconds) for _ in range(8)), Counter())
            finally:
                stack.terminate()
    for name, counts in ("before", before), ("with and after", after):
        fresh, share = counts["fresh"] / counts["ttis"], counts["bytes"] / counts["ttis"] / best
        print(f"{name} the hold-up: {fresh:.1%} fresh, {share:.1%} of the best MCS's throughput")
        assert counts["nacks"]
        assert fresh >= 0.92
        assert share >= 0.88
