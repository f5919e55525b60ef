"""satcts bench"""

import json
from argparse import Namespace

from satcts._bench import channel, decision
from satcts._cli.common import err, out, print_table, scenario_from

_PARTS = {
    "decision": decision.against_plain,
    "rest": channel.rest_exchange,
    "stream": channel.transports,
    "clock": channel.slot_clock,
    "regret": decision.cost_of_delay,
    "page": channel.open_page,
    "scale": decision.at_scale,
}


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return value


def run(args: Namespace) -> None:
    scenario, results = scenario_from(args), {}
    for name in args.only or [part for part in _PARTS if part != "scale"]:
        measure = _PARTS[name]
        (err if args.json else out).print(f"{name}: {measure.__doc__}", style="bold")
        rows = results[name] = list(measure(scenario, 0.1 if args.quick else 1))
        if not args.json:
            header = [key.replace("_us", " µs").replace("_", " ") for key in rows[0]]
            print_table(header, ([_cell(value) for value in row.values()] for row in rows))
            out.print()
    if args.json:
        print(json.dumps(results))
