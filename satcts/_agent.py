"""What a Gymnasium agent sees, and the plug-in policy that runs one anywhere else."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.dense import Choice
from controller.records import UNSERVED, Array
from shared.errors import InputError
from shared.limits import MAX_COUNT, MAX_LEVEL_DB

Observation = dict[str, Array]
FARTHEST_M = 1e9


def bounds(ues: int, beams: int, rates: int) -> dict[str, tuple[float, float, tuple[int, ...]]]:
    """Returns the least and greatest value, and the shape, of each part of an observation."""
    return {
        "last_action": (0, beams * rates, (ues,)),
        "ack_share": (0, 1, (ues,)),
        "acks": (0, MAX_COUNT, (ues, beams * rates)),
        "nacks": (0, MAX_COUNT, (ues, beams * rates)),
        "snr_db": (-MAX_LEVEL_DB, MAX_LEVEL_DB, (ues, beams)),
        "position": (-FARTHEST_M, FARTHEST_M, (ues, 3)),
    }


class Agent:
    """Give a subclass `act`, and name it as a policy. It then sees just what the environment shows.

    An action has a number for each UE: beam × the number of rates + rate index, or one beyond the
    last of those to leave it out.
    """

    def __init__(self, ues: int, beams: list[int], rates: list[float], sharing: str) -> None:
        self._beams, self._rates, self._is_shared = sum(beams), len(rates), sharing == "time"
        self._arms = self._beams * self._rates
        self._seen = self._blank(ues)

    def act(self, observation: Observation, mask: Array) -> ArrayLike:
        """Returns an action. `mask` is bool [UE, choice], and says which numbers each may take."""
        raise NotImplementedError("a subclass of Agent needs act(observation, mask)")

    def _blank(self, ues: int) -> Observation:
        parts = bounds(ues, self._beams, self._rates).items()
        seen = {name: np.zeros(shape, np.float32) for name, (_, _, shape) in parts}
        seen["last_action"][:], seen["snr_db"][:] = self._arms, -MAX_LEVEL_DB
        return seen

    def observation(self, context: Sequence[Mapping[str, Any]]) -> Observation:
        for spot, own in zip(self._seen["position"], context, strict=True):
            if position := own.get("position"):
                spot[: len(position)] = np.clip(position[:3], -FARTHEST_M, FARTHEST_M)
        return {name: part.copy() for name, part in self._seen.items()}

    def mask(self, allowed: Array) -> Array:
        mask = np.ones((len(allowed), self._arms + 1), np.bool_)
        mask[:, :-1] = allowed.repeat(self._rates, axis=1)
        return mask

    def choice(self, action: ArrayLike, slot: int) -> Choice:
        """UEs that ask for one beam which they cannot share get it by turns."""
        numbers, ues = np.asarray(action), len(self._seen["ack_share"])
        is_sound = numbers.shape == (ues,) and numbers.dtype.kind in "iu"
        if not (is_sound and all(0 <= number <= self._arms for number in numbers.tolist())):
            raise InputError(f"an action is {ues} whole numbers from 0 to {self._arms}")
        beam, rate = np.divmod(numbers.astype(np.int64), self._rates)
        rivals: dict[int, list[int]] = {}
        for ue, its in enumerate(beam.tolist()):
            rivals.setdefault(its, []).append(ue)
        for its, own in rivals.items():
            if its == self._beams:
                beam[own] = UNSERVED
            elif len(own) > 1 and not self._is_shared:
                beam[own], beam[own[slot % len(own)]] = UNSERVED, its
        return Choice(beam, rate)

    def select(self, allowed: Array, slot: int, context: Sequence[Mapping[str, Any]]) -> Choice:
        return self.choice(self.act(self.observation(context), self.mask(allowed)), slot)

    def update(self, choice: Choice, acks: Array, nacks: Array) -> None:
        seen, columns = self._seen, (choice.beam, choice.rate_index, acks, nacks)
        for ue, (beam, rate, good, bad) in enumerate(np.array(columns).T.tolist()):
            if beam >= 0:
                seen["last_action"][ue] = arm = beam * self._rates + rate
                seen["ack_share"][ue] = good / (good + bad)
                seen["acks"][ue, arm] = min(MAX_COUNT, seen["acks"].item(ue, arm) + good)
                seen["nacks"][ue, arm] = min(MAX_COUNT, seen["nacks"].item(ue, arm) + bad)

    def measure(self, snr_db: Array) -> None:
        np.copyto(self._seen["snr_db"], snr_db, where=~np.isnan(snr_db))

    def reconfigure(self, ues: int) -> None:
        before, self._seen = self._seen, self._blank(ues)
        for name, part in before.items():
            self._seen[name][: len(part)] = part

    def save(self) -> bytes:
        np.savez(file := io.BytesIO(), allow_pickle=False, **self._seen)
        return file.getvalue()

    def load(self, state: bytes) -> None:
        with np.load(io.BytesIO(state)) as saved:
            self._seen = {name: saved[name] for name in self._seen}
