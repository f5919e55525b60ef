"""Prints srsRAN's table in docs/results.md: python scripts/judge_edgeric.py

The adapter meets the made-up cell TTI by TTI, with no clock and no socket.
"""

import math
import sys
from pathlib import Path
from statistics import fmean, geometric_mean

sys.path.append(str(Path(__file__).parents[1] / "examples/edgeric"))

from fake_cell import DEFAULT_OLLA, TUNED_OLLA, FakeCell, Ue

from bs_emulator.radios.edgeric.cell import Aim, Cell
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import read_frame, write_command
from bs_emulator.rate_control.links import Links, LinkSettings
from shared.rates import RATE_TABLES

SEEDS, SECONDS = range(1, 7), 6
_FIRST_MCS = 10


def goodput(who: str, coherence_ms: float, tdd: bool, seed: int) -> float:
    """Returns the UEs' geometric mean. `who` is "default", "tuned", or a rate control."""
    ues = {0x4601: Ue(7, coherence_ms=coherence_ms), 0x4602: Ue(15, coherence_ms=coherence_ms)}
    stack = FakeCell(ues, seed, tdd, TUNED_OLLA if who == "tuned" else DEFAULT_OLLA)
    cell, command = Cell(names := Names("gnb", ""), McsTable("nr-64qam")), None
    if who not in ("default", "tuned"):
        cell.aim, cell.orders_hold_until, cell.links = Aim(0, None), math.inf, Links(who)
        cell.links.settings = LinkSettings(RATE_TABLES["nr-64qam"])
        cell.order({names.of(rnti): _FIRST_MCS for rnti in ues})
    for tti in range(SECONDS * 1000 * stack.ttis_a_ms):
        frame = read_frame(stack.step(*write_command(command) if command else ()))
        assert frame
        command = cell.answer(frame, tti / 1000)
        cell.take([frame], tti / 1000)
    return geometric_mean(ue.acked_bytes for ue in ues.values())


def main() -> None:
    print(
        "| Channel | Tuned | olla | bayes | bayes against tuned, by seed |\n|---|---|---|---|---|"
    )
    for tdd in False, True:
        for ms in math.inf, 100, 20:
            default, *others = (
                [goodput(who, ms, tdd, seed) for seed in SEEDS]
                for who in ("default", "tuned", "olla", "bayes")
            )
            name = ("TDD, " if tdd else "FDD, ") + ("still" if ms > 1e9 else f"Rayleigh, {ms} ms")
            means = " | ".join(f"{fmean(runs) / fmean(default):.2f}" for runs in others)
            gains = [ours / tuned for ours, tuned in zip(others[-1], others[0], strict=True)]
            print(f"| {name} | {means} | {fmean(gains):.3f} ({min(gains):.2f}–{max(gains):.2f}) |")


if __name__ == "__main__":
    main()
