"""CTS and SAT-CTS written plainly, scoring every arm: the speed baseline and the tests' oracle."""

import math

import numpy as np

from bs_emulator.air.beams import Array
from controller.policies.dense import Choice
from controller.problem import Problem
from satcts._experiments.optimum import best_beams


class PlainCts:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rates = problem, np.array(problem.rates)
        self.acks, self.nacks = np.zeros(problem.arms), np.zeros(problem.arms)
        self._rng, self._ues = np.random.default_rng(problem.seed), np.arange(problem.ues)

    def best(self, shares: Array, phase: str) -> tuple[Choice, float]:
        """Returns the best assignment for rate × shares[UE, beam, rate], and its mean."""
        scores = shares * self.rates
        beam = best_beams(scores.max(axis=2), self.problem.beams, self.problem.caps)
        own = scores[self._ues, beam]
        return Choice(beam, own.argmax(axis=1), phase), float(own.max(axis=1).mean())

    def select(self) -> Choice:
        return self.best(self._rng.beta(1 + self.acks, 1 + self.nacks), "cts")[0]

    def update(self, choice: Choice, acks: Array) -> None:
        self.acks[self._ues, choice.beam, choice.rate_index] += acks
        self.nacks[self._ues, choice.beam, choice.rate_index] += ~acks


class PlainSatCts(PlainCts):
    decisions = round = round_left = 0

    def select(self) -> Choice:
        self.decisions += 1
        if self.round_left == 0:
            plays = np.maximum(1, self.acks + self.nacks)
            mean = self.acks / plays
            lcb = np.maximum(0, mean - np.sqrt(1.5 * math.log(self.decisions) / plays))
            for shares, phase in ((lcb, "lcb"), (mean, "mean")):
                choice, average = self.best(shares, phase)
                if self.problem.target is not None and average >= self.problem.target:
                    return choice
            self.round += 1
            self.round_left = 2**self.round
        self.round_left -= 1
        return super().select()
