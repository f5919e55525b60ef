"""satcts bench"""

import json
import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator

from satcts._bench import Program, Row, channel, cluster, commands, decision, gym, rate, sites
from satcts._cli.common import err, out, print_table, scenario_from
from satcts._cli.parser import BENCH_PARTS, OPT_IN_BENCH_PARTS
from shared.errors import InputError

_PARTS: dict[str, Callable[..., Iterator[Row]]] = {
    "decision": decision.against_plain,
    "rate": rate.rate_control,
    "rest": channel.rest_exchange,
    "stream": cluster.transports,
    "record": cluster.recording,
    "clock": cluster.slot_clock,
    "hold": cluster.held,
    "trip": cluster.round_trip,
    "crowd": cluster.crowd,
    "start": commands.start,
    "regret": decision.cost_of_delay,
    "page": channel.open_page,
    "scale": decision.at_scale,
    "sites": sites.many_sites,
    "reproduce": commands.reproduce,
    "gym": gym.steps,
}
_COMPARING = {"stream", "clock", "crowd", "start", "reproduce"}


def _other_program(command: str) -> Program:
    if not (path := shutil.which(command)):
        raise InputError(f"--against: {command} is no program; name another satcts's bin/satcts")
    return [path]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return value


def run(args: Namespace) -> None:
    scenario, results = scenario_from(args), {}
    other = _other_program(args.against) if args.against else None
    for name in args.only or [part for part in BENCH_PARTS if part not in OPT_IN_BENCH_PARTS]:
        measure, more = _PARTS[name], [other] * (name in _COMPARING)
        (err if args.json else out).print(f"{name}: {measure.__doc__}", style="bold")
        rows = results[name] = list(measure(scenario, 0.1 if args.quick else 1, *more))
        if not args.json:
            header = [key.replace("_us", " µs").replace("_", " ") for key in rows[0]]
            print_table(header, ([_cell(value) for value in row.values()] for row in rows))
            out.print()
    if args.json:
        print(json.dumps(results))
