"""satcts check-radio"""

from argparse import Namespace

from bs_emulator.radios import load_radio
from bs_emulator.radios.check import RadioCheck
from satcts._cli.common import out, scenario_from
from satcts._cli.stopping import StopGuard
from shared.errors import InputError, listing


def run(args: Namespace) -> int:
    network = scenario_from(args).shape()
    stations = {station.id: station for station in network.stations}
    name = args.id or network.stations[0].id
    if name not in stations:
        raise InputError(f"the scenario has no station {name!r}; it has {listing(stations)}")
    with StopGuard(args.stop_timeout_s) as guard:
        guard.exit_code = 130  # If a signal ends it.
        guard.adopt(load_radio(args.radio, name, dict(args.radio_option)))
        findings = RadioCheck(guard, network, stations[name]).run(args.slots)
        guard.exit_code = int(bool(findings.faults))
    for note in findings.notes:
        out.print(f"note   {note}")
    for fault in findings.faults.values():
        out.print(f"FAULT  {fault}", style="red")
    if not findings.faults:
        out.print(f"No fault found in {args.slots:,} slots.")
    return bool(findings.faults)
