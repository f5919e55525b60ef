"""Runs the policy beside the ledger. The ledger's state is whole without it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from controller.ledger.events import Event, NetworkSet, UesChanged
from controller.ledger.state import ControllerState
from controller.policies import build_policy, compile_kernels
from controller.policies.interface import Policy
from controller.problem import Problem
from controller.records import Action, Beliefs, Observation, merged
from controller.state_arrays import Checkpoint
from shared.sparing_log import log, muted_log

# It wraps work that touches the policy alone, during which the ledger may be read.
PolicyWork = Callable[[], AbstractContextManager[None]]


class _NotRepeatedError(Exception):
    """Says why the stored slots could not be decided again."""


class Driver:
    """Whenever it has no policy that has seen everything, it makes one from the ledger's totals."""

    def __init__(self, state: ControllerState) -> None:
        self._state = state
        self._policy: Policy | None = None
        self._unlearned: list[Observation] = []
        state.on_observation = self._unlearned.append
        self.policy_work: PolicyWork = nullcontext

    def _restore(self, checkpoint: Checkpoint) -> bool:
        """Returns False if the policy had to make its beliefs from the totals."""
        layout = self._state.layout
        policy = build_policy(layout.network.policy, layout.problem, wait=False)
        whole = policy.restore(checkpoint, self._state.totals())
        self._policy = policy
        self._unlearned.clear()
        return whole

    def policy(self) -> Policy:
        """Observations are handed over in batches, only when the policy is needed."""
        if self._policy is None:
            self._restore(self._bare_checkpoint())
        policy = self._policy
        assert policy
        if self._unlearned:
            self._policy = None  # If it raises, it has not seen everything.
            for observation in merged(self._unlearned):
                policy.observe(observation)
            self._unlearned.clear()
            self._policy = policy
        return policy

    def beliefs_of(self, ues: slice) -> Beliefs | None:
        """It is as of the latest decision: reading never makes a policy learn."""
        return self._policy.beliefs_of(ues) if self._policy else None

    def _bare_checkpoint(self) -> Checkpoint:
        decisions = self._state.slot - self._state.tally.began_slot
        return Checkpoint({}, {"decisions": np.array(decisions)})

    def checkpoint(self) -> Checkpoint:
        """A policy that fails must not keep the ledger from being stored."""
        try:
            if self._policy:
                return self.policy().checkpoint()
        except Exception as error:
            log.warning("the policy's own state is not stored: %s", error)
        return self._bare_checkpoint()

    def decide(self) -> Action:
        policy, context = self.policy(), self._state.context()
        with self.policy_work():
            return policy.decide(context)

    def prepare(self, event: NetworkSet | UesChanged) -> None:
        """Call it before the state takes the event. If it raises, the event must be dropped."""
        state, old = self._state, self._policy and self.policy()
        if isinstance(event, NetworkSet):
            network, carries_over = event.network, state.configured and not event.reset
            kept = state.layout.kept_in(network) if carries_over else None
            with self.policy_work():
                heir_to = (old, kept) if old and kept else None
                policy = build_policy(network.policy, Problem.of(network), False, heir_to)
            self._policy = policy if old or not kept else None
            self._unlearned.clear()
        elif old and (joins := [s.ue for s in event.settings if s.ue not in state.layout.ue_index]):
            ids = *old.problem.ue_ids, *joins
            with self.policy_work():
                self._policy = old.with_more_ues(replace(old.problem, ues=len(ids), ue_ids=ids))

    def _replay(self, events: Iterator[Event]) -> Policy:
        state = self._state
        for event in events:
            if isinstance(event, NetworkSet | UesChanged):
                self.prepare(event)
            elif isinstance(event, Action) and (
                why := self.policy().decided_again(event, state.context())
            ):
                raise _NotRepeatedError(why)
            state.apply(event)
        return self.policy()

    def resume(
        self, earlier: ControllerState, checkpoint: Checkpoint, events: Iterator[Event]
    ) -> bool:
        """Runs the policy from a checkpoint through the events since, and checks its decisions.

        `earlier` is the state at the checkpoint, and is used up. Returns whether the policy now
        stands just where it stood.
        """
        name, replayer, why = self._state.layout.network.policy, Driver(earlier), None
        with self.policy_work():
            try:
                compile_kernels(name)
                with muted_log():
                    if earlier.configured and not replayer._restore(checkpoint):
                        why = "its checkpoint was made by other code or parameters"
                    self._policy = replayer._replay(events)
            except Exception as error:  # Whatever a policy does, the ledger's state is sound.
                why = why or str(error)
            try:
                self.policy()
            except Exception as error:
                log.error("no slot can be decided: %s", error)
                return False
        if why is not None:
            log.warning("%s learns from the stored counts and reports, since %s", name, why)
        return why is None
