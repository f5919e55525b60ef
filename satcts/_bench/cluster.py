"""A controller with storage on and a process for each station, flat out and on a clock."""

import statistics
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

from bs_emulator.radios import Radio, RadioEvent, Report
from bs_emulator.radios.emulated import EmulatedRadio
from bs_emulator.station.hold import Hold
from bs_emulator.station.link import Address, Link
from bs_emulator.station.loop import StationLoop
from bs_emulator.station.rest_link import RestLink
from bs_emulator.station.stream_link import StreamLink
from satcts._bench import Program, Row, p50_p99_us
from satcts._bench.rig import controller, run_stations, token
from satcts._fleet import SATCTS
from satcts._scenario import Scenario, Setup
from shared.endpoint import Endpoint
from shared.messages import Assignment

_LINKS = (("rest", 1), ("stream", 1), ("stream", 8), ("stream", 32))
_SLOT_LENGTHS_US = (125, 250, 500, 1000, 2000, 5000, 10_000)
_ROUNDS = 3
_CROWD = {"generate": {"ues": 150, "stations": [[0, 0], [200, 0], [100, 170]]}, "ues": 150}
# As its authors publish it, on their hardware.
_EDGERIC_LOOP_US = 110


def _with_in_flight(scenario: Scenario, slots: int) -> Setup:
    return scenario.changed(network={"slots_in_flight": slots}).open()


def _run(
    setup: Setup, program: Program, seconds: float, *options: str, slot_us: int = 0
) -> tuple[float, float]:
    """Returns slots per second, and the percentage of ticks on time."""
    with controller(setup, program) as url:
        clock = [f"--slot-us={slot_us}"] if slot_us else []
        rate, share = run_stations(setup, url, seconds, [*options, *clock], program)
    return rate, 100 * (share or 0.0)


def transports(scenario: Scenario, length: float, other: Program | None = None) -> Iterator[Row]:
    """slots per second with a process per station, beside REST in lockstep."""
    rest = None
    for transport, in_flight in _LINKS:
        setup, option = _with_in_flight(scenario, in_flight), f"--transport={transport}"
        programs = [SATCTS, other] if other else [SATCTS]
        # By turns, so that a machine whose speed drifts favours neither.
        rounds = [
            [_run(setup, program, 4 * length, option)[0] for program in programs]
            for _ in range(_ROUNDS if length >= 1 else 1)
        ]
        ours, *theirs = map(statistics.fmean, zip(*rounds, strict=True))
        rest = rest or ours
        row: Row = {"transport": transport, "in_flight": in_flight}
        row |= {"slots_per_s": ours, "ratio": ours / rest}
        yield row | (
            {"other_slots_per_s": theirs[0], "speed_up": ours / theirs[0]} if other else {}
        )


def recording(scenario: Scenario, length: float) -> Iterator[Row]:
    """slots per second with --record, beside the same without."""

    def rate(setup: Setup, transport: str, *options: str) -> float:
        with controller(setup, SATCTS, *options) as url:
            return run_stations(setup, url, 12 * length, [f"--transport={transport}"])[0]

    for transport, in_flight in (_LINKS[0], _LINKS[-1]):
        setup = _with_in_flight(scenario, in_flight)
        rounds = [
            (rate(setup, transport), rate(setup, transport, "--record"))
            for _ in range(_ROUNDS if length >= 1 else 1)
        ]
        plain, recorded = map(statistics.fmean, zip(*rounds, strict=True))
        row: Row = {"transport": transport, "in_flight": in_flight, "slots_per_s": plain}
        yield row | {"recorded_slots_per_s": recorded, "ratio": recorded / plain}


def slot_clock(scenario: Scenario, length: float, other: Program | None = None) -> Iterator[Row]:
    """percentage of a fixed clock's ticks that had their assignment on time."""
    for transport, in_flight in _LINKS:
        setup, option = _with_in_flight(scenario, in_flight), f"--transport={transport}"
        row: Row = {"transport": transport, "in_flight": in_flight}
        for slot_us in _SLOT_LENGTHS_US if length >= 1 else _SLOT_LENGTHS_US[::3]:
            _, row[f"{slot_us}_us"] = _run(setup, SATCTS, 4 * length, option, slot_us=slot_us)
        if other:
            row["other_1000_us"] = _run(setup, other, 4 * length, option, slot_us=1000)[1]
        yield row


def crowd(scenario: Scenario, length: float, other: Program | None = None) -> Iterator[Row]:
    """slots per second, and ticks on time, with ten times the UEs: 150 on generated channels."""
    crowded = Scenario().changed(channels=_CROWD)
    for row, (transport, in_flight) in zip(transports(crowded, length, other), _LINKS, strict=True):
        setup, option = _with_in_flight(crowded, in_flight), f"--transport={transport}"
        for slot_us in (2000, 5000, 10_000) if length >= 1 else (5000,):
            _, row[f"{slot_us}_us"] = _run(setup, SATCTS, 4 * length, option, slot_us=slot_us)
        yield row


class CheapRadio:
    """It is an adapter that costs next to nothing. Higher rates fail more often."""

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[Report]:
        return [
            Report(row.ue, "ack" if (slot + row.beam) % 16 > row.rate_index else "nack")
            for row in assignments
        ]


def held(scenario: Scenario, length: float) -> Iterator[Row]:
    """percentage of ticks on time with --hold 8, a cheap adapter and 32 slots in flight."""
    options = "--transport=stream", "--radio=satcts._bench.cluster:CheapRadio"
    for count in (1, 2, 3):
        channels = {"stations": list(range(1, count + 1)), "ues": 5 * count}
        # A fleet's stations take their hold from the scenario alone.
        setup = _with_in_flight(Scenario().changed(channels=channels, station={"hold": 8}), 32)
        row: Row = {"stations": count, "ues": len(setup.network.ues)}
        for slot_us in (125, 250, 500) if length >= 1 else (125,):
            _, row[f"{slot_us}_us"] = _run(setup, SATCTS, 8 * length, *options, slot_us=slot_us)
        yield row


class _Stopwatch:
    """Times all that lies between one transmission's results and the next assignment."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self._ended_at = radio, 0.0
        self.gaps_s: list[float] = []

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> Iterable[RadioEvent]:
        self.gaps_s.append(time.perf_counter() - self._ended_at)
        events = self._radio.transmit(slot, assignments)
        self._ended_at = time.perf_counter()
        return events


def _round_trips_s(setup: Setup, transport: str, slots: int) -> list[float]:
    station = setup.network.stations[0].id
    watch = _Stopwatch(EmulatedRadio(setup.network.ues, lambda _: setup.world()))
    with controller(setup) as url:
        address = Address(Endpoint(url, token()), station)
        link: Link = RestLink(address) if transport == "rest" else StreamLink(address)
        with closing(link):
            StationLoop(station, Hold(watch), link, slots).run_free()
    return watch.gaps_s[1:]


def round_trip(scenario: Scenario, length: float) -> Iterator[Row]:
    """from one station's results to its next assignment, in lockstep, beside EdgeRIC's loop."""
    most = scenario.open().source.ue_count
    for ues in sorted({min(2, most), min(15, most)}):
        setup = scenario.changed(channels={"stations": [1], "ues": ues}).open()
        for transport in ("rest", "stream"):
            p50, p99 = p50_p99_us(_round_trips_s(setup, transport, int(20_000 * length)))
            row: Row = {"transport": transport, "ues": ues, "p50_us": p50, "p99_us": p99}
            yield row | {"edgeric_us": _EDGERIC_LOOP_US, "p50_ratio": p50 / _EDGERIC_LOOP_US}
