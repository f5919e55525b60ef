"""Print docs/sat-pooled.md's table of what each mechanism earns: python scripts/ablate_pooled.py

Each is switched off by itself, in a condition that needs it, on worlds that tuning never met.
"""

import math
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
from tuning_trials import TRIALS, loss_of, record_cases

from bs_emulator.air.beams import Array
from controller.policies.pooled.parameters import PooledParameters

FIRST_SEED, RUNS = 5000, 30
DEFAULTS = PooledParameters().model_dump()
PAPER = "the paper's world"
MECHANISMS: list[tuple[str, str, dict[str, float]]] = [
    ("Learning from neighbouring beams", "moving", {"wide_beams": 0.01, "narrow_beams": 0.01}),
    ("The narrow model", "fast fading", {"narrow_beams": DEFAULTS["wide_beams"]}),
    ("The wide model", PAPER, {"wide_beams": DEFAULTS["narrow_beams"]}),
    ("Learning the width w", PAPER, {"width_step": 0}),
    ("Learning the losses ε", "20% losses", {"loss_step": 0}),
    ("`loss_threshold`", "rough beams", {"loss_threshold": 0}),
    ("`dither_db`", "20% losses", {"dither_db": 0}),
    ("Trying higher rates", "broken rates", {"trial_widths": 0}),
    ("`shared_fade`", "steady, counts", {"shared_fade": 1000}),
    ("Learning the drift q", "still", {"drift_step": 0}),
    ("`turning`", "moving", {"turning": 1e-6}),
    ("`renewal`", "rough beams", {"renewal": 0}),
    ("`heading_gain`", "moving, counts", {"heading_gain": 0}),
    ("The CUSUM test", "moving, counts", {"alarm_nats": 1e9}),
    ("Looking back after an outage", "dozing", {"revisit": 1}),
    ("`optimism`", "still", {"optimism": 0}),
    ("`relief`", "a cell, moving", {"relief": 0}),
    ("Not probing once the target is met", PAPER, {"mobile_drift": 1e-5}),
    ("`probe_share`", "rough beams", {"probe_share": 0}),
    ("`curiosity_db`", "a loud bad beam", {"curiosity_db": 0}),
    ("`crowding`", "still, counts", {"crowding": 0}),
    ("Learning the offset", "sweeps 5 dB high", {"offset_db": 0.01, "offset_drift_db": 0.01}),
    ("`outlier`", "wild readings", {"outlier": 1e6}),
    ("`blame_db`", "a loud bad beam, often swept", {"blame_db": 0}),
    ("`report_step`", "a cell, moving", {"report_step": 0}),
]


def main() -> None:
    record_cases(FIRST_SEED, 0.3, [None])
    trials = {trial.name: trial for trial in TRIALS}
    loss_of(TRIALS[0], DEFAULTS, 0)  # Compiles once, for all the workers.
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:

        def losses(name: str, values: dict[str, float]) -> Array:
            return np.array([*pool.map(partial(loss_of, trials[name], values), range(RUNS))])

        usual = cache(lambda name: losses(name, DEFAULTS))
        print("| Mechanism | Condition | With it | It earns |")
        for mechanism, name, changes in MECHANISMS:
            on, off = usual(name), losses(name, DEFAULTS | changes)
            if "paper" in name:
                ratio = math.exp(np.log((off + 1) / (on + 1)).mean())
                cells = f"{math.exp(np.log(on + 1).mean()):,.0f} | {ratio:.2f} times less regret"
            else:
                error = (off - on).std() / math.sqrt(RUNS)
                cells = f"{1 - on.mean():.3f} | {(off - on).mean():.3f} ± {error:.3f}"
            print(f"| {mechanism} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
