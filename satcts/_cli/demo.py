"""satcts demo"""

import asyncio
import gc
import json
import math
import socket
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

import uvloop

from controller.policies.compiling import compiling
from controller.web.app import create_server
from controller.web.guard import Access
from controller.web.server import Server, listen, url_of
from controller.web.service import Service
from satcts._cli.common import err, open_setup, out, progress_bar, reachability, token
from satcts._cli.stopping import exit_now
from satcts._experiments.scorecard import first_optimum
from satcts._fleet import Fleet
from satcts._referee import Referee
from shared.errors import SatctsError

# An endless demo is for watching, and should leave the machine usable.
_ENDLESS_PACE_MS = 5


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
    server: Server, listener: socket.socket, fleet: Fleet, referee: Referee, slots: int | None
) -> bool:
    """Returns True if the stations ended by themselves."""
    serving, card = asyncio.create_task(server.serve([listener])), referee.card
    fleet.start()
    with progress_bar(auto_refresh=False) as bar:
        task = bar.add_task("", total=slots)
        while fleet.running and not server.should_exit:
            await asyncio.sleep(0.1)
            referee.catch_up()
            state = f"throughput {card.recent_throughput:.2f}"
            state += "" if card.target is None else f" of {card.target:g}"
            bar.update(task, completed=card.slots, description=state, refresh=True)
    ended = not server.should_exit
    await asyncio.to_thread(fleet.stop)
    server.should_exit = True
    await serving
    referee.catch_up()
    return ended


def _print_summary(summary: dict[str, Any]) -> None:
    reached, on_time = summary["reached_slot"], summary["on_time_share"]
    target = summary["target"]
    against = "with no target" if target is None else f"against a target of {target:g}"
    unreached = "–" if target is None else "not yet"
    lines = {
        "Slots": f"{summary['slots']:,} with {summary['policy']}, {summary['timeouts']} timed out",
        "Throughput": f"{summary['throughput']:.2f} per UE over the last 100 slots, {against} "
        f"(g* = {summary['optimum']:.4f})",
        "Target reached": f"at slot {reached:,}" if reached else unreached,
        "Satisficing regret": f"{summary['satisficing_regret']:,.0f}",
        "Fairness (Jain)": f"{summary['jain']:.3f}",
    } | ({} if on_time is None else {"Slots on time": f"{on_time:.1%}"})
    for name, value in lines.items():
        out.print(f"{name:<20}{value}")


def run(args: Namespace) -> None:
    setup = open_setup(args)
    network, world, service = setup.network, setup.world(), Service()
    with ExitStack() as stack:
        url = url_of(listener := stack.enter_context(listen("127.0.0.1", args.port)))
        err.print(reachability(first_optimum(world, network), network.target))
        service.ledger.configure(network)
        trace = stack.enter_context(args.trace.open("w", encoding="utf-8")) if args.trace else None
        referee = Referee(network, world, args.slots or math.inf, trace)
        service.ledger.on_decision = referee.decided.append
        server = create_server(service, Access(token()))
        fleet = stack.enter_context(Fleet(setup, url, _station_options(args)))
        gc.freeze()
        err.print(f"satcts is at {url}" + ("" if args.slots else " (Ctrl-C stops it)"))
        ended = uvloop.run(_supervise(server, listener, fleet, referee, args.slots))
    card, state = referee.card, service.ledger.state
    if ended and state.slot < (args.slots or math.inf):
        raise SatctsError(f"the stations stopped at slot {state.slot}; their messages are above")
    if referee.gave_up:
        err.print(f"The network changed after slot {card.slots:,}; later slots are not scored.")
    summary = card.measures() | {
        "policy": network.policy,
        "slots": card.slots,
        "target": card.target,
        "optimum": card.mean_optimum,
        "throughput": card.recent_throughput,
        "reached_slot": card.reached_slot,
        "timeouts": state.tally.timeouts,
        "on_time_share": fleet.on_time_share,
    }
    if args.json:
        print(json.dumps(summary))
    else:
        _print_summary(summary)
    if compiling():
        exit_now(0)
