"""The simulator, stepped from outside with no policy."""

import numpy as np

from bs_emulator.settings import BeamSweeps
from controller.problem import Problem
from controller.records import ASSIGNED, Action
from satcts._experiments.simulator import Simulator
from tests.support import trace_scenario


def test_results_name_their_slot_however_late_and_reports_come_at_once(tmp_path):
    setup = trace_scenario(tmp_path, [[[[40, -40]], [[-40, 40]]]]).open()
    world = setup.world().swept_by(BeamSweeps(every_slots=10, strongest=1))
    simulator = Simulator(world, Problem.of(setup.network), in_flight=2, hold=5)
    for _ in range(2):
        assert simulator.reset().reports[["ue", "beam"]].tolist() == [(0, 0), (1, 1)]
        seen = []
        for beams in (0, 1), (1, 0), (0, -1):
            context = simulator.context()
            rows = np.array([*zip(context.ues, beams, (3, 3), strict=True)], ASSIGNED)
            observation = simulator.step(Action(context.slot, "by hand", rows.tobytes()))
            results = observation.results[["slot", "ue", "beam", "acks", "sent"]].tolist()
            seen.append((results, observation.reports["slot"].tolist()))
        assert seen == [
            ([], []),
            ([(1, 0, 0, 5, 5), (1, 1, 1, 5, 5)], [2, 2]),
            ([(2, 0, 1, 0, 5), (2, 1, 0, 0, 5)], []),
        ]
