"""The emulated air between some UEs and some stations."""

import copy
import hashlib
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.events import placement
from bs_emulator.air.fading import Draws, snr_needed, stable_hash, success_probability
from bs_emulator.channels.source import Source
from bs_emulator.settings import Event, RadioModel
from shared.rates import bits_per_symbol


class World:
    """Beams are numbered across the stations' codebooks laid end to end.

    A world of one station gives the same outcomes as that station's part of a larger one.
    """

    def __init__(
        self,
        source: Source,
        ues: Sequence[str],
        stations: Sequence[str],
        radio: RadioModel,
        rates: Sequence[float],
        events: Sequence[Event] = (),
    ) -> None:
        self.ues, self.stations = list(ues), list(stations)
        self._radio, self._events = radio, events
        self._rates = np.array(rates, float)
        self._thresholds = np.array(
            [snr_needed(bits_per_symbol(r, n)) for n, r in enumerate(rates)]
        )
        self._draws = Draws(1, ues, stations)
        self._everyone = np.arange(len(ues))
        places = dict.fromkeys([*ues, *(place for event in events for place in event.to)])
        self._row_of = {place: row for row, place in enumerate(places)}
        rows = np.array([source.ue_index(place) for place in places])
        indices = [source.station_index(station) for station in stations]
        self._links = [source.links(rows, index, radio) for index in indices]

        self.beams = [source.beams(index, radio) for index in indices]
        self._station = np.repeat(np.arange(len(stations)), self.beams)
        self._first = np.cumsum([0, *self.beams])[self._station]
        self._size = np.array(self.beams)[self._station]
        # The direction, within its station, in which each numbered beam points.
        self._direction = np.arange(len(self._station)) - self._first
        if radio.shuffle_beams:
            for index, station in enumerate(stations):
                shuffled = np.random.default_rng(stable_hash(station)).permutation(
                    self.beams[index]
                )
                self._direction[self._station == index] = shuffled
        self._since, self._until = math.inf, math.inf

    def seeded(self, seed: int) -> Self:
        """The same channels under other fading draws."""
        twin = copy.copy(self)
        twin._draws = Draws(seed, self.ues, self.stations)
        return twin

    def fingerprint(self) -> str:
        """Differs between worlds that could behave differently under one seed."""
        settings = self.ues, self.stations, self._radio, self._events, self._rates.tolist()
        digest = hashlib.sha256(repr(settings).encode())
        for links in self._links:
            for part in vars(links).values():
                digest.update(
                    part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
                )
        return digest.hexdigest()

    def _move_to(self, slot: int) -> None:
        if self._since <= slot < self._until:
            return
        now = placement(self._events, self.ues, self.stations, slot)
        rows = [self._row_of[place] for place in now.places]
        snr, scatter = [], []
        for index, links in enumerate(self._links):
            by_beam, per_antenna = links.snr(slot, np.array(rows), now.turn)
            gain = 10 ** (-now.loss_db[:, index] / 10)
            snr.append(by_beam * gain[:, None])
            scatter.append(per_antenna * gain * self._radio.gaussian_share)
        self._snr, self._scatter = np.hstack(snr), np.column_stack(scatter)
        self._expected: Array | None = None
        self._since = slot
        self._until = min(now.next_change, *(links.next_change(slot) for links in self._links))

    def next_change(self, slot: int) -> float:
        self._move_to(slot)
        return self._until

    def snr(self, slot: int) -> Array:
        """Linear SNR before fading, [UE, beam]."""
        self._move_to(slot)
        return self._snr[:, self._first + self._direction]

    def expected_throughput(self, slot: int) -> Array:
        """rate × ψ, [UE, beam, rate]. The same array is returned until the channel changes."""
        self._move_to(slot)
        if self._expected is None:
            psi = [
                success_probability(
                    self._snr[:, self._station == index], scatter, self._thresholds, self._radio
                )
                for index, scatter in enumerate(self._scatter.T)
            ]
            self._expected = np.hstack(psi)[:, self._first + self._direction] * self._rates
        return self._expected

    def faded_snr(self, slot: int, ues: Array, beam: Array) -> Array:
        """The linear SNR that each of some UEs gets on its beam in this slot."""
        self._move_to(slot)
        station, direction = self._station[beam], self._direction[beam]
        draw = self._draws.at(slot)[ues, station]
        if self._radio.fading == "jitter":
            slip = (self._radio.jitter_beams * draw.real).astype(np.int64)
            direction = (direction + slip) % self._size[beam]
        snr: Array = self._snr[ues, self._first[beam] + direction]
        if self._radio.fading == "gaussian":
            # A unit-norm beam turns CN(0, v·I) on the antennas into one CN(0, v) term.
            snr = np.abs(np.sqrt(snr) + np.sqrt(self._scatter[ues, station] / 2) * draw) ** 2
        return snr

    def acks(self, slot: int, beam: Array, rate_index: Array) -> Array:
        """Whether each UE's transmission succeeds."""
        passed: Array = self.faded_snr(slot, self._everyone, beam) >= self._thresholds[rate_index]
        return passed
