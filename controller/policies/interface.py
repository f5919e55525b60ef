"""What a policy is. Users get the smaller `Standalone` instead."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from controller.assign.assigner import Assigner
from controller.assign.handovers import Attachments, Handovers
from controller.policies.mcs_override import McsOverride
from controller.problem import Problem
from controller.records import Action, Array, Beliefs, Context, Observation
from controller.state_arrays import Checkpoint, Kept, StateArray, Totals, throughput_by_counts
from controller.variates import new_stream
from shared.kernels.cache import CODE_DIGEST
from shared.network import Message

# A policy that cannot weigh a handover loses at most one part in so many of a UE's time to them.
_DWELL_GAPS = 10


class Policy(ABC):
    """Scores each UE's beams for the assigner, and learns from what comes of them. It does no I/O.

    A subclass gives `_decide`, and declares the arrays that it keeps in `_facts` and `_beliefs`.
    """

    defaults: ClassVar[Message] = Message()  # its parameters
    uses_reports = False  # whether measurements can change its decisions
    pools_rates: ClassVar[bool] = False  # whether one rate's results teach it about the others
    has_hysteresis: ClassVar[bool] = False  # whether UEs cling to a station if handovers are free

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        self.problem = problem
        self.parameters: Any = parameters or self.defaults
        self.totals = Totals(problem)
        self.decisions = np.zeros((), np.int64)  # since it began to learn
        self._rates, self._stream = np.array(problem.rates), new_stream(problem.seed)
        self._assigner = Assigner(problem, self._stream)
        self._needs = self._assigner.scheduler.needs
        self._override = McsOverride(problem, self.pools_rates)
        holds_on = (problem.handover_slots or self.has_hysteresis) and len(problem.stations) > 1
        self._handovers = Handovers(problem) if holds_on else None

    def begin(self) -> None:  # noqa: B027
        """Call it once it has inherited whatever it is to, and before anything else."""

    def decide(self, context: Context) -> Action:
        """Decides a slot. Earlier ones may still await their results."""
        self.decisions[()] = int(self.decisions) + 1
        if self._handovers:
            context = self._handovers.restrict(context)
        if (changed := self._assigner.begin_slot(context)) is not None:
            self._follow_masks(changed)
        if not self._assigner.scheduler.waiting:
            return Action(context.slot, "idle", self._assigner.nobody().tobytes())
        if self.problem.is_shadow:
            rows, expected = self._propose(context)
            phase, estimates = "shadow", expected.astype("<f4").tobytes()
        else:
            (phase, rows), estimates = self._decide(context), b""
            self._override.note_asked(rows)
        self._assigner.end_slot(rows)
        is_uneven = self._needs.are_set and self.problem.sharing == "time"
        shares = self._assigner.scheduler.times[context.ues].astype("<f4") if is_uneven else b""
        if self._handovers:
            self._handovers.note(rows, context.slot)
            self._review_handovers(self._handovers.table, rows, context.slot)
        return Action(context.slot, phase, rows.tobytes(), bytes(shares), estimates)

    def decided_again(self, stored: Action, context: Context) -> str | None:
        """Decides a stored slot. Returns why it cannot go on from there, if it cannot."""
        is_same = self.decide(context) == stored
        return None if is_same else f"it decides slot {stored.slot} otherwise than it did"

    def observe(self, observation: Observation) -> None:
        """Stations report in any order, so one UE's rows must never affect another's state."""
        if observation.blocks:
            self._override.note_used(results := observation.results)
            self._needs.note_results(results)
            self._learn(results)
        if observation.packed_reports:
            self._measure(observation.reports)

    def beliefs_of(self, ues: slice) -> Beliefs:
        """It only reads, as it may run beside a decision.

        By default it is rate × ψ at each beam's best rate so far, with its Beta posterior's spread.
        """
        nacks, acks = np.moveaxis(self.totals.counts[ues], 3, 0)
        means = np.where(acks + nacks > 0, throughput_by_counts(self._rates, nacks, acks), -1)
        best = means.argmax(axis=2)
        mean, nacks, acks = (
            np.take_along_axis(each, best[..., None], 2)[..., 0] for each in (means, nacks, acks)
        )
        psi = (acks + 1) / (acks + nacks + 2)
        deviation = self._rates[best] * np.sqrt(psi * (1 - psi) / (acks + nacks + 3))
        return Beliefs("throughput", *np.where(acks + nacks > 0, [mean, deviation], np.nan))

    @abstractmethod
    def _decide(self, context: Context) -> tuple[str, Array]:
        """Returns the phase and ASSIGNED [n]."""

    def _propose(self, context: Context) -> tuple[Array, Array]:
        """Decides in shadow mode, where a probe is never sent and teaches nothing.

        Returns ASSIGNED [n], and the rate × ψ that it expects of each row.
        """
        _, rows = self._decide(context)
        return rows, self._expected_by_counts(rows)

    def _expected_by_counts(self, rows: Array) -> Array:
        """It is NaN for an arm with no results."""
        nacks, acks = self.totals.counts[rows["ue"], rows["beam"], rows["rate"]].T
        expected = throughput_by_counts(self._rates[rows["rate"]], nacks, acks)
        return np.where(acks + nacks > 0, expected, np.nan)

    def _learn(self, results: Array) -> None:
        """Adds RESULT [row] to the totals, and to whatever else the policy keeps."""
        self.totals.add_results(results)

    def _measure(self, reports: Array) -> None:
        """Does the same for REPORT [row]."""
        self.totals.add_reports(reports)

    def _without_gaps(self, results: Array) -> Array:
        """Returns RESULT [row] as if nothing had been sent in vain during a handover."""
        if self._handovers and not self.problem.is_shadow:
            return self._handovers.without_gaps(results)
        return results

    def _review_handovers(self, table: Attachments, rows: Array, slot: int) -> None:
        """Sets `may_join` after a decision. By default a UE just stays a while after a handover."""
        began, dwell = table.handover_slot[rows["ue"]], _DWELL_GAPS * self.problem.handover_slots
        table.may_join[rows["ue"]] = ((began == 0) | (slot + 1 - began >= dwell))[:, None]

    def _follow_masks(self, ues: Array) -> None:  # noqa: B027
        """It is told of the active UEs whose allowed beams have changed."""

    def _facts(self) -> dict[str, StateArray]:
        """Returns the state whose meaning no code or parameter changes."""
        own = {"decisions": StateArray(self.decisions), "stream": StateArray(self._stream)}
        own |= self._handovers.state() if self._handovers else {}
        return own | self._assigner.state() | self._override.state()

    def _beliefs(self) -> dict[str, StateArray]:
        """Returns the state that holds only under the code and parameters that made it."""
        return {}

    def _refresh(self, relearn: bool) -> None:
        """Derives what is not stored, and with `relearn` makes the beliefs from the totals."""
        self._assigner.refresh()

    @property
    def origin(self) -> dict[str, Any]:
        parameters = self.parameters.model_dump()
        return {"policy": type(self).__name__, "code": CODE_DIGEST, "parameters": parameters}

    def checkpoint(self) -> Checkpoint:
        """Its arrays are the live ones: copy them before the policy moves on."""
        state = (self._facts() | self._beliefs()).items()
        return Checkpoint(self.origin, {name: a.in_use(self.problem.ues) for name, a in state})

    def restore(self, checkpoint: Checkpoint, totals: Totals) -> bool:
        """Returns False if its beliefs had to be made from the totals. Call it on a new policy."""
        saved, beliefs = checkpoint.arrays, self._beliefs()
        state = self._facts() | (beliefs if checkpoint.origin == self.origin else {})
        fitting = {name for name in state.keys() & saved if state[name].fits(saved[name])}
        whole = fitting >= beliefs.keys()
        for name in fitting if whole else fitting - beliefs.keys():
            state[name].load(saved[name])
        self.totals.load(totals, min(self.problem.ues, len(totals.counts)))
        self._refresh(relearn=not whole)
        return whole

    def _shares_beliefs_with(self, old: "Policy", kept: Kept) -> bool:
        return old.origin == self.origin

    def inherit(self, old: "Policy", kept: Kept) -> None:
        """Takes over what the policy of the previous network knew, and begins its search anew."""
        old._assigner.scheduler.even_out()
        alike, theirs = self._shares_beliefs_with(old, kept), old._facts() | old._beliefs()
        if self.problem.seed != old.problem.seed:
            del theirs["stream"]
        for name, array in (self._facts() | (self._beliefs() if alike else {})).items():
            if array.inherited and name in theirs:
                array.inherit(theirs[name].values, kept)
        self.totals.inherit(old.totals, kept)
        self._refresh(relearn=not alike)

    def with_more_ues(self, problem: Problem) -> Self:
        """Goes on just where it stands. Only when its spare rows run out is a new policy made."""
        self._assigner.scheduler.even_out()
        policy, before = self, self.problem
        if problem.ue_rows > before.ue_rows:
            policy = type(self)(problem, self.parameters)
            Policy.restore(policy, Policy.checkpoint(self), self.totals)  # Only the arrays move.
        policy._admit(problem, before)
        return policy

    def _admit(self, problem: Problem, before: Problem) -> None:
        self.problem = problem
