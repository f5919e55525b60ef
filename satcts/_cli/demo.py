"""satcts demo"""

import asyncio
import gc
import json
import math
import socket
from argparse import Namespace
from contextlib import ExitStack
from functools import partial

import uvloop

from controller.ledger.status import summarise
from controller.policies.compiling import compiling
from controller.web.app import create_server
from controller.web.guard import Access
from controller.web.server import listen, url_of
from controller.web.service import Service
from satcts._cli.common import err, figure, open_setup, out, progress_bar, reachability, token
from satcts._cli.stopping import exit_now
from satcts._experiments.scorecard import first_optimum
from satcts._fleet import Fleet
from satcts._referee import Referee
from shared.errors import SatctsError, listing
from shared.status import Status

# An endless demo is for watching, and should leave the machine usable.
_ENDLESS_PACE_MS = 5
_REFRESH_S = 0.2


def _station_options(args: Namespace) -> list[str]:
    endless = args.slots is None and args.slot_us is None and args.pace_ms is None
    options = {
        "transport": args.transport,
        "slots": args.slots,
        "slot-us": args.slot_us,
        "pace-ms": _ENDLESS_PACE_MS if endless else args.pace_ms,
    }
    return [f"--{name}={value}" for name, value in options.items() if value is not None]


async def _supervise(
    service: Service, listener: socket.socket, fleet: Fleet, referee: Referee, slots: int | None
) -> tuple[Status, bool]:
    """Returns the last status, and whether the stations ended by themselves."""
    server, look = create_server(service, Access(token())), partial(summarise, service.ledger)
    serving = asyncio.create_task(server.serve([listener]))
    fleet.start()
    with progress_bar(auto_refresh=False) as bar:
        task = bar.add_task("", total=slots)
        while fleet.running and not server.should_exit:
            await asyncio.sleep(_REFRESH_S)
            referee.catch_up()
            state = _throughput(await service.look(look)) if err.is_terminal else ""
            bar.update(task, completed=referee.slots, description=state, refresh=True)
    ended = not server.should_exit
    await asyncio.to_thread(fleet.stop)
    status, server.should_exit = await service.look(look), True
    await serving
    referee.catch_up()
    return status, ended


def _throughput(status: Status) -> str:
    aim = "with no target" if status.target is None else f"against a target of {status.target:g}"
    return f"{figure(status.throughput, '.2f') or '–'} per UE lately, {aim}"


def _needs(status: Status) -> str | None:
    needy = (ue for ue in status.ues if ue.target and ue.throughput is not None)
    figures = [f"{ue.id} {ue.throughput:.2f} of {ue.target:g}" for ue in needy]
    return listing(figures, 4) if figures else None


def _print_summary(status: Status, referee: Referee, on_time: float | None) -> None:
    """It gives the page's figures, and then those that only the true channels can give."""
    card, slots = referee.card, referee.slots
    met, share = status.target_met_slot, card.earned.sum() / (card.possible.sum() or math.inf)
    lines = {
        "Slots": f"{slots:,} with {status.policy}, {status.timeouts} timed out",
        "Throughput": _throughput(status),
        "Target met": f"at slot {met:,}" if met else None if status.target is None else "not now",
        "UEs' own targets": _needs(status),
        "Fairness (Jain)": figure(status.jain, ".3f"),
        "Handovers": f"{status.handovers:,}",
        "Share of the oracle": f"{share:.1%} over the whole run",
        "Satisficing regret": f"{card.satisficing_regret:,.0f}",
        "Slots on time": figure(on_time, ".1%"),
    }
    for name, value in lines.items():
        if value:
            out.print(f"{name:<21}{value}")


def run(args: Namespace) -> None:
    if not (args.scenario or args.channels):  # as in examples/city.toml, for the floor plan
        args.set = [("positions", "{}"), *args.set]
    setup = open_setup(args)
    setup.check_ack_delay()
    network, world, service = setup.network, setup.world(), Service()
    with ExitStack() as stack:
        url = url_of(listener := stack.enter_context(listen("127.0.0.1", args.port)))
        err.print(reachability(first_optimum(world, network), network.target))
        service.ledger.configure(network)
        trace = stack.enter_context(args.trace.open("w", encoding="utf-8")) if args.trace else None
        referee = Referee(
            network, world, args.slots or math.inf, trace, setup.scenario.station.hold
        )
        service.ledger.on_decision = referee.decided.append
        fleet = stack.enter_context(Fleet(setup, url, _station_options(args)))
        gc.freeze()
        err.print(f"satcts is at {url}" + ("" if args.slots else " (Ctrl-C stops it)"))
        status, ended = uvloop.run(_supervise(service, listener, fleet, referee, args.slots))
    card, state = referee.card, service.ledger.state
    if ended and state.slot < (args.slots or math.inf):
        raise SatctsError(f"the stations stopped at slot {state.slot}; their messages are above")
    if referee.gave_up:
        err.print(f"The network changed after slot {referee.slots:,}; later slots are not scored.")
    summary = card.measures() | {
        "policy": network.policy,
        "slots": referee.slots,
        "target": card.target,
        "optimum": card.recent_optimum,
        "throughput": card.recent_throughput,
        "reached_slot": status.target_met_slot,
        "timeouts": state.tally.timeouts,
        "on_time_share": fleet.on_time_share,
        "status": status.model_dump(),
    }
    if args.json:
        print(json.dumps(summary))
    else:
        _print_summary(status, referee, fleet.on_time_share)
    if compiling():
        exit_now(0)
