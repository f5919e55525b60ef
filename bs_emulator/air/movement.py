"""UEs that walk or drive along a path, through channels that change smoothly.

Channels are known at landmarks along the way. Each is turned by as much as the direct line from
the station has turned, and scaled by the square of the distance; the powers of the landmarks
before and after the UE are then blended. Phases stand still, so fast fading is left to `fading`.
"""

import math

import numpy as np

from bs_emulator.air.beams import Array, StationLinks, beam_snr, between, steering, turned
from bs_emulator.channels.source import NO_MOVES, Source, VectorSource
from bs_emulator.settings import Event, RadioModel
from shared.errors import InputError

_MOST_LANDMARKS = 5000
# Channels are computed this far apart, and interpolated in between.
_FRAME_M = 0.05
# They are made for so many slots at once, or for as many as make so many SNRs.
_BLOCK_SLOTS, _BLOCK_SNRS = 500, 500_000


class Route:
    """Leads from where the UE stands through the event's points, then back and forth."""

    def __init__(self, home: Array, move: Event, slot_ms: float) -> None:
        self._points = np.array([home, *([*point, home[2]][:3] for point in move.path)])
        legs_m = np.linalg.norm(np.diff(self._points, axis=0), axis=1)
        self._marks_m = np.concatenate([[0], np.cumsum(legs_m)])
        self.length_m, self.step_m = float(self._marks_m[-1]), move.speed_mps * slot_ms / 1000
        self.start, self.stop = move.slot, move.until or math.inf

    def covered_m(self, slots: Array) -> Array:
        """Returns how far along the path the UE is."""
        walked_m = (np.clip(slots, self.start, self.stop) - self.start) * self.step_m
        lap_m = walked_m % (2 * self.length_m or 1e-300)
        return np.asarray(self.length_m - abs(lap_m - self.length_m))

    def spots(self, covered_m: Array) -> Array:
        return np.column_stack([np.interp(covered_m, self._marks_m, x) for x in self._points.T])


class _Walk:
    """It is one UE's link to one station."""

    def __init__(
        self, source: Source, ue: int, station: int, move: Event, radio: RadioModel
    ) -> None:
        if not isinstance(source, VectorSource):
            raise InputError(NO_MOVES)
        self._site, self._radio = source.station_position(station), radio
        self.route = route = Route(source.ue_positions()[ue], move, radio.slot_ms)
        count = min(_MOST_LANDMARKS, math.ceil(route.length_m / source.landmark_spacing_m) + 1)
        marks_m = np.linspace(0, route.length_m, count)
        spots, vectors = source.landmarks(route.spots(marks_m), station, radio)
        # A landmark that is the nearest over a stretch stands for that stretch's middle.
        (first,) = np.nonzero([True, *(spots[1:] != spots[:-1]).any(axis=1)])
        self._marks_m = (marks_m[first] + marks_m[[*(first[1:] - 1), -1]]) / 2
        self._spots, self._vectors = spots[first], vectors[first]
        self._marks_m[0], self._spots[0] = 0, route.spots(marks_m[:1])[0]
        self._vectors[0] = source.vectors(np.array([ue]), station, radio)[0, 0]
        self._frame_slots = max(1, int(_FRAME_M / route.step_m))

    def _seen_from_station(self, spots: Array) -> tuple[Array, Array]:
        distance_m = np.maximum(1, np.linalg.norm(spots - self._site, axis=1, keepdims=True))
        return distance_m, (spots - self._site) / distance_m

    def _frames(self, indices: Array) -> Array:
        covered_m = self.route.covered_m(self.route.start + indices * self._frame_slots)
        place = np.interp(covered_m, self._marks_m, np.arange(len(self._marks_m)))
        now_m, now = self._seen_from_station(self.route.spots(covered_m))
        seen = []
        for mark in (place.astype(int), np.ceil(place).astype(int)):
            then_m, then = self._seen_from_station(self._spots[mark])
            _, along, up = (now - then).T
            h = self._vectors[mark] * steering(along, up, self._radio) * then_m / now_m
            seen.append(beam_snr(h, self._radio)[0])
        snr: Array = seen[0] + place[:, None] % 1 * (seen[1] - seen[0])
        return snr

    def snr(self, slots: Array) -> Array:
        """Returns [slot, beam], for slots in order."""
        moved = np.clip(slots, self.route.start, self.route.stop).astype(int) - self.route.start
        index, rest = np.divmod(moved, self._frame_slots)
        frames, index = self._frames(np.arange(index[0], index[-1] + 2)), index - index[0]
        return between(frames[index], frames[index + 1], rest[:, None] / self._frame_slots)


class MovingLinks:
    """Links of which some rows move."""

    def __init__(self, still: StationLinks, walks: dict[int, _Walk], rows: int) -> None:
        self._still, self._walks = still, walks
        self._home = still.snr(1, np.arange(rows), np.zeros(rows))[0]
        self._block_slots = max(1, min(_BLOCK_SLOTS, _BLOCK_SNRS // self._home.size))
        self._blocks: dict[int, Array] = {}

    def _block(self, index: int) -> Array:
        """[slot, row, beam]. The last one is kept too, as scoring runs a little behind."""
        if index not in self._blocks:
            block = np.tile(self._home, (self._block_slots, 1, 1))
            for row, walk in self._walks.items():
                block[:, row] = walk.snr(index * len(block) + np.arange(len(block)))
            self._blocks = dict(list(self._blocks.items())[-1:]) | {index: block}
        return self._blocks[index]

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        index, rest = divmod(slot, self._block_slots)
        return turned(self._block(index)[rest, rows], turn)

    def next_change(self, slot: int) -> float:
        routes = (walk.route for walk in self._walks.values())
        return min((max(slot, r.start) + 1 for r in routes if slot < r.stop), default=math.inf)


def links_of(
    source: Source, places: list[str], station: int, radio: RadioModel, events: list[Event]
) -> StationLinks:
    """Returns a row for each of the file's UEs in `places`."""
    ues = [source.ue_index(place) for place in places]
    moves = {ue: event for event in events if event.kind == "move" for ue in event.ues or ()}
    walks = {
        row: _Walk(source, ues[row], station, moves[place], radio)
        for row, place in enumerate(places)
        if place in moves
    }
    still = source.links(np.array(ues), station, radio)
    return MovingLinks(still, walks, len(ues)) if walks else still
