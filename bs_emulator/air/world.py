"""The emulated air between some UEs and some stations."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from bs_emulator.air.beams import Array, decibels
from bs_emulator.air.errors import chance, luck, snr_needed
from bs_emulator.air.events import placement
from bs_emulator.air.fades import LinkFades
from bs_emulator.air.fading import (
    BLOCK_SLOTS,
    Draws,
    rice_chance,
    slips,
    stable_hash,
    success_probability,
)
from bs_emulator.air.movement import links_of
from bs_emulator.air.positions import Locator
from bs_emulator.air.sweeps import FLOOR_DB, swept
from bs_emulator.air.traffic import Bursts
from bs_emulator.channels.source import Source
from bs_emulator.settings import Air, BeamSweeps
from shared.network import Network

_TABLE_STEP_DB = 0.002
_MOST_KEPT_SNRS, _SNRS_OF_AN_ENTRY = 200_000, 100  # However few it has, it takes so much room.


class World:
    """Beams are numbered across the stations' codebooks laid end to end, and −1 is no beam.

    A world of one station gives the same outcomes as that station's part of a larger one, unless
    beams interfere.
    """

    def __init__(
        self,
        source: Source,
        ues: Sequence[str],
        stations: Sequence[str],
        air: Air,
        network: Network,
    ) -> None:
        """Of `network` it takes the rates, the sharing and the seed."""
        self.ues, self.stations, self.air = list(ues), list(stations), air
        self._radio = radio = air.radio
        self._rates, self._in_turns = np.array(network.rates), network.sharing == "time"
        self._needed = np.array([snr_needed(r, n, radio) for n, r in enumerate(network.rates)])
        self._everyone = np.arange(len(ues))
        places = list(dict.fromkeys([*ues, *(place for e in air.events for place in e.to)]))
        self._row_of = {place: row for row, place in enumerate(places)}
        indices = [source.station_index(station) for station in stations]
        self._links = [links_of(source, places, index, radio, air.events) for index in indices]
        self.beams = [source.beams(index, radio) for index in indices]
        self._locator = air.positions and Locator(source, places, air)
        self._seed(network.seed)

        self._station = np.repeat(np.arange(len(stations)), self.beams)
        self._first = np.cumsum([0, *self.beams])[self._station]
        self._size = np.array(self.beams)[self._station]
        # Where each UE's row begins in the flat tables, which are quicker to index.
        self._first_link = self._everyone * len(stations)
        self._first_snr = self._everyone * len(self._station)
        # The direction, within its station, in which each numbered beam points.
        self._direction = np.arange(len(self._station)) - self._first
        if radio.shuffle_beams:
            for index, station in enumerate(stations):
                rng = np.random.default_rng(stable_hash(station))
                self._direction[self._station == index] = rng.permutation(self.beams[index])
        self._placed_since, self._placed_until = math.inf, math.inf

    def _seed(self, seed: int) -> None:
        self._seed_value, traffic, radio = seed, self.air.traffic, self._radio
        self._draws = Draws(seed, self.ues, self.stations, radio.fading == "gaussian")
        self._error_draws = Draws((seed, "errors"), self.ues, self.stations)
        self._bursts = traffic and Bursts(traffic, seed, self.ues)
        self._fades = self.air.fades and LinkFades(self.air.fades, seed, self.ues, self.stations)
        self._report_draws = Draws((seed, "reports"), self.ues, [""])
        # From −1 to 1, for each UE's offset.
        self._report_bias = np.array(
            [stable_hash(seed, ue, "offset") / 2**63 - 1 for ue in self.ues]
        )
        self._since, self._until = math.inf, math.inf
        self._latest: dict[int, tuple[Array, Array, float]] = {}  # by slot

    def follower(self) -> Self:
        """Returns a twin that may run a little behind, without working the channels out again."""
        return copy.copy(self)

    def seeded(self, seed: int) -> Self:
        """Returns the same channels under other draws."""
        twin = copy.copy(self)
        twin._seed(seed)
        return twin

    def swept_by(self, sweeps: BeamSweeps | None) -> Self:
        """Returns the same channels under other sweeps, or none."""
        twin = copy.copy(self)
        twin.air = Air.model_validate(dict(self.air) | {"sweeps": sweeps})
        return twin

    def _place(self, slot: int) -> None:
        now = placement(self.air.events, self.ues, self.stations, slot)
        rows = [self._row_of[place] for place in now.places]
        snr, scatter = [], []
        for index, links in enumerate(self._links):
            by_beam, per_antenna = links.snr(slot, np.array(rows), now.turn)
            gain = 10 ** (-now.loss_db[:, index] / 10)
            snr.append(by_beam * gain[:, None])
            scatter.append(per_antenna * gain * self._radio.gaussian_share)
        self._placed = [np.ascontiguousarray(np.column_stack(part)) for part in (snr, scatter)]
        changes = (links.next_change(slot) for links in self._links)
        self._placed_since, self._placed_until = slot, min(now.next_change, *changes)

    def _move_to(self, slot: int) -> None:
        """A fade that lasts is part of the channel, so sweeps see it and the oracle knows it."""
        if self._since <= slot < self._until:
            return
        if slot not in self._latest:
            size = max(_SNRS_OF_AN_ENTRY, len(self.ues) * len(self._station))
            if len(self._latest) * size > _MOST_KEPT_SNRS:
                del self._latest[next(iter(self._latest))]
            self._latest[slot] = self._channels(slot)
        self._snr, self._scatter, self._until = self._latest[slot]
        self._since = slot
        self._expected: Array | None = None

    def _channels(self, slot: int) -> tuple[Array, Array, float]:
        """Returns the SNRs, their scattered part, and the slot in which they next change."""
        if not self._placed_since <= slot < self._placed_until:
            self._place(slot)
        snr, scatter = self._placed
        if not self._fades:
            return snr, scatter, self._placed_until
        gain = self._fades.gain(slot)
        return snr * gain.take(self._station, axis=1), scatter * gain, slot + 1

    def next_change(self, slot: int) -> float:
        self._move_to(slot)
        return self._until

    def snr(self, slot: int) -> Array:
        """Returns linear SNR before fading, [UE, beam]."""
        self._move_to(slot)
        return self._snr[:, self._first + self._direction]

    def expected_throughput(self, slot: int) -> Array:
        """Returns rate × ψ, [UE, beam, rate], with no other beam on the air."""
        self._move_to(slot)
        if self._expected is None:
            psi = [
                success_probability(
                    self._snr[:, self._station == index], scatter, self._needed, self._radio
                )
                for index, scatter in enumerate(self._scatter.T)
            ]
            self._expected = np.hstack(psi)[:, self._first + self._direction] * self._rates
        return self._expected

    @cached_property
    def _soft_table(self) -> tuple[float, Array]:
        reach_db, needed_db = 6 * self._radio.error_width_db, decibels(self._needed)
        steps = np.arange(needed_db.min() - reach_db, needed_db.max() + reach_db, _TABLE_STEP_DB)
        worth = self._rates * chance(10 ** (steps[:, None] / 10), self._needed, self._radio)
        return float(steps[0]), worth.max(axis=1)

    def worth_of(self, sinr: Array) -> Array:
        """Returns the throughput at the best rate, for unfaded linear SINRs."""
        if self._radio.errors == "hard":
            worth: Array = (self._rates * (sinr[..., None] >= self._needed)).max(axis=-1)
            return worth
        lowest_db, table = self._soft_table
        place = np.clip((decibels(sinr) - lowest_db) / _TABLE_STEP_DB, 0, len(table) - 1.001)
        below = place.astype(np.int64)
        return np.asarray(table[below] + (place - below) * (table[below + 1] - table[below]))

    def best_throughput(self, slot: int) -> Array:
        """Returns `expected_throughput` at the best rate, [UE, beam]."""
        if self._radio.fading == "none":
            return self.worth_of(self.snr(slot))
        return np.asarray(self.expected_throughput(slot).max(axis=2))

    def noise_rise(self, slot: int, beam: Array, shares: Array | None = None) -> Array:
        """Returns 1 + the others' unfaded SNRs at each UE, for beam[..., UE].

        UEs that share a station's time do not meet, and others hear the mean of their beams,
        weighted by their `shares` of that time if they are uneven.
        """
        if not self._radio.interference:
            return np.ones(beam.shape)
        heard = np.moveaxis(self.snr(slot)[:, beam], 0, -2)  # [..., UE, whose beam]
        on, apart = 1.0 * (beam >= 0)[..., None, :], ~np.eye(beam.shape[-1], dtype=bool)
        if self._in_turns:
            apart = self._station[beam][..., None] != self._station[beam][..., None, :]
            on = on * (1 if shares is None else shares[..., None, :])
            on = on / np.maximum(1e-12, (on * ~apart).sum(axis=-1))[..., None, :]
        return np.asarray(1 + (heard * on * apart).sum(axis=-1))

    def throughput(
        self, slot: int, beam: Array, rate_index: Array, shares: Array | None = None
    ) -> Array:
        """Returns rate × ψ of assignments [..., UE], each as if it were on the air in this slot."""
        self._move_to(slot)
        if self._expected is not None and not self._radio.interference:
            return np.asarray(self._expected[self._everyone, beam, rate_index] * (beam >= 0))
        radio, direction = self._radio, self._direction[beam]
        needed = self._needed[rate_index] * self.noise_rise(slot, beam, shares)
        weights = slips(radio)
        slip = np.arange(1 - len(weights), len(weights))
        slipped = self._first[beam, None] + (direction[..., None] + slip) % self._size[beam, None]
        snr = self._snr[self._everyone[:, None], slipped]
        if radio.fading == "gaussian":
            scatter = self._scatter[self._everyone, self._station[beam]]
            psi = rice_chance(snr[..., 0], scatter, needed, radio)
        else:
            psi = chance(snr, needed[..., None], radio) @ np.array(weights)[abs(slip)]
        return np.asarray(self._rates[rate_index] * psi * (beam >= 0))

    def busy(self, slot: int) -> Array:
        """Returns bool [UE]: whether it has traffic."""
        return self._bursts.busy(slot) if self._bursts else np.ones(len(self.ues), bool)

    def contexts(self, slot: int) -> dict[str, dict[str, list[float]]]:
        """Returns by UE what a positioning service says in this slot, if the scenario has one."""
        if not (self._locator and self.air.positions):
            return {}
        fixes = self._locator.fixes(self.ues, slot, self._seed_value, self.air.positions.error_m)
        return {ue: {"position": fix} for ue, fix in zip(self.ues, fixes, strict=True)}

    def sweep(self, slot: int) -> Array | None:
        """Returns any sweep before this slot: dB [UE, beam], NaN if not reported."""
        sweeps = self.air.sweeps
        if sweeps is None or (slot - 1) % sweeps.every_slots:
            return None
        levels = self.snr(slot)
        for row, ue in enumerate(self.ues):
            for index, station in enumerate(self.stations):
                link = row, self._station == index
                key = stable_hash(self._seed_value, slot, ue, station)
                levels[link] = swept(levels[link], sweeps, key)
        return levels

    def serving_report(self, slot: int, beam: Array, shares: Array | None = None) -> Array | None:
        """Returns what each UE measures on its beam in this slot, in dB, if a report is due."""
        reports = self.air.serving_reports
        if reports is None or (slot - 1) % reports.every_slots:
            return None
        sinr = self.faded_snr(slot, beam) / self.noise_rise(slot, beam, shares)
        noise = reports.noise_db * self._drawn(self._report_draws, slot, self._everyone, 0)
        offset_db = reports.most_offset_db * self._report_bias
        level_db = np.maximum(FLOOR_DB, decibels(sinr) + noise) + offset_db
        step = reports.step_db
        return np.asarray(np.round(level_db / step) * step if step else level_db)

    def faded_snr(self, slot: int, beam: Array, ahead: int = 0) -> Array:
        """Returns the linear SNR that each UE gets on its beam in this slot.

        With `ahead` it is [slot, UE], for up to so many slots from this one on.
        """
        self._move_to(slot)
        fading, link = self._radio.fading, self._first_link + self._station[beam]
        draw, direction = self._drawn(self._draws, slot, link, ahead), self._direction[beam]
        if fading == "jitter":
            slip = (self._radio.jitter_beams * draw).astype(np.int64)
            direction = (direction + slip) % self._size[beam]
        snr: Array = self._snr.take(self._first_snr + self._first[beam] + direction)
        if fading == "gaussian":
            # A unit-norm beam turns CN(0, v·I) on the antennas into one CN(0, v) term.
            snr = np.abs(np.sqrt(snr) + np.sqrt(self._scatter.take(link) / 2) * draw) ** 2
        return snr if snr.ndim == draw.ndim else np.tile(snr, (len(draw), 1))

    def _drawn(self, draws: Draws, slot: int, link: Array, ahead: int) -> Array:
        block, first = draws.of_block(slot // BLOCK_SLOTS), slot % BLOCK_SLOTS
        if ahead:
            return block[first : first + int(min(ahead, self._until - slot)), link]
        drawn: Array = block[first][link]
        return drawn

    def passes(
        self, slot: int, beam: Array, needed: Array, ahead: int = 0, shares: Array | None = None
    ) -> Array:
        """Says whether each UE's transmission succeeds, given the `snr_needed` by its rate."""
        sinr, radio = self.faded_snr(slot, beam, ahead), self._radio
        if radio.interference:
            sinr /= self.noise_rise(slot, beam, shares)
        if radio.errors == "soft":
            link = self._first_link + self._station[beam]
            sinr *= luck(self._drawn(self._error_draws, slot, link, ahead), radio)
        passed: Array = sinr >= needed
        return passed

    def acks(self, slot: int, beam: Array, rate_index: Array, shares: Array | None = None) -> Array:
        return self.passes(slot, beam, self._needed[rate_index], shares=shares)
