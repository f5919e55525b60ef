"""satcts station"""

import gc
import json
import math
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import cache

from pydantic import ValidationError

from bs_emulator.air.world import World
from bs_emulator.radios import Radio, load_radio
from bs_emulator.radios.edgeric import EdgeRic
from bs_emulator.radios.emulated import EmulatedRadio
from bs_emulator.radios.incumbent import Incumbent
from bs_emulator.radios.rate_controlled import RateControlled
from bs_emulator.rate_control.links import Links
from bs_emulator.station.answers import Others
from bs_emulator.station.hold import Hold
from bs_emulator.station.link import Address, Link
from bs_emulator.station.loop import StationLoop
from bs_emulator.station.network_watch import watch_network
from bs_emulator.station.rest_link import BackgroundRestLink, RestLink
from bs_emulator.station.stream_link import StreamLink
from satcts._cli.common import log_events, print_notes, scenario_from, token
from satcts._cli.stopping import StopGuard
from satcts._scenario import Scenario
from shared.endpoint import Endpoint
from shared.errors import InputError, explain
from shared.messages import AssignRequest
from shared.sparing_log import log

_FAST_CLOCK_US = 1000


def _emulator(scenario: Scenario, others: Others, args: Namespace) -> Radio:
    setup = scenario.open()
    setup.check_ack_delay()
    network, air, stations = setup.network, setup.scenario.air, [args.id]
    if not args.supervised:
        print_notes(setup.notes(only=args.id))

    def world_of(ues: Sequence[str]) -> World:
        return World(setup.source, ues, stations, air, network)

    if air.radio.interference:
        stations += [station.id for station in network.stations if station.id != args.id]
    hold = scenario.station.hold
    # It needs every station's channels, which only shadow mode is worth reading.
    incumbent = cache(lambda: Incumbent(setup.world(), network, hold))
    return EmulatedRadio(network.ues, world_of, others, hold, lambda n: incumbent().assignments(n))


def _link(address: Address, args: Namespace) -> Link:
    if args.transport == "stream":
        return StreamLink(address)
    return BackgroundRestLink(address) if args.slot_us or args.rate_control else RestLink(address)


def _await_supervisor() -> None:
    """Says ready, waits to be told to start, and from then on stops if the supervisor goes."""
    print("ready", flush=True)
    sys.stdin.readline()

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _adapting(guard: StopGuard, radio: Radio, links: Links | None) -> Radio:
    """A radio whose calls last many transmissions runs the rate control itself."""
    if links and isinstance(radio, EdgeRic):
        radio.use_rate_control(links)
    elif links:
        return RateControlled(guard, links)
    return guard


def _play(loop: StationLoop, first: int, args: Namespace) -> None:
    slots, from_now = args.slots or (math.inf, False)
    loop.last_slot = slots + (first - 1) * from_now
    # A demo's station that has no UEs may join when the others have finished.
    if first > loop.last_slot and not args.supervised:
        cure = f"to play that many from there, give --slots +{loop.last_slot}"
        raise InputError(
            f"--slots is the last slot, and the controller is at {first} already; {cure}"
        )
    if args.slot_us:
        if args.slot_us <= _FAST_CLOCK_US and not args.no_realtime:
            loop.priority.ask()
        loop.run_clocked(args.slot_us / 1e6)
    else:
        loop.run_free((args.pace_ms or 0) / 1e3)
    log.info("station %s began at slot %d, and stops after slot %d", args.id, first, loop.last_slot)


def run(args: Namespace) -> None:
    if args.radio_option and not args.radio:
        raise InputError("--radio-option needs --radio")
    try:
        AssignRequest(station=args.id)
    except ValidationError as error:
        raise InputError(f"--id is no station's id: {explain(error)}") from error
    if args.supervised:
        scenario = Scenario.model_validate_json(sys.stdin.readline())
    else:
        scenario = scenario_from(args)
        log_events()
    args.hold, args.rate_control = scenario.station.hold, scenario.station.rate_control
    if args.settle >= args.hold:
        raise InputError(f"--settle {args.settle} leaves nothing to count; make --hold larger")
    controller, options = Endpoint(args.controller, token(), args.ca_file), dict(args.radio_option)
    links = Links(args.rate_control) if args.rate_control else None
    others, hears_others = Others(), scenario.radio.interference and not args.radio
    with StopGuard(args.stop_timeout_s) as guard:
        if args.radio:
            guard.adopt(radio := load_radio(args.radio, args.id, options))
        else:
            guard.adopt(radio := _emulator(scenario, others, args))
        hold = Hold(_adapting(guard, radio, links), args.hold, args.settle)
        gc.freeze()  # A full collection over the libraries' objects would take many slots.
        if args.supervised:
            _await_supervisor()
        with closing(_link(Address(controller, args.id, hears_others), args)) as link:
            loop = StationLoop(args.id, hold, link, adapts=bool(links), others=others)
            with suppress(KeyboardInterrupt):
                log.info("station %s starts, with the controller at %s", args.id, controller.url)
                first = loop.join()
                if links:
                    watch_network(controller, links)
                _play(loop, first, args)
    clock = loop.punctuality
    if args.supervised:
        print(json.dumps(vars(clock)))
    elif clock.ticks:
        print(f"{args.id}: {clock.on_time / clock.ticks:.1%} of {clock.ticks:,} slots on time")
