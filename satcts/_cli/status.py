"""satcts status"""

from argparse import Namespace

from satcts._cli.common import figure, out, print_table, token
from shared.client import Client
from shared.errors import UnreachableError, listing
from shared.status import UeStatus


def _throughput(ue: UeStatus) -> str | None:
    text = figure(ue.throughput, ".2f")
    if text and ue.target:
        text += f" of {ue.target:g}" + " SHORT" * ue.short
    return f"{text} (weight {ue.weight:g})" if text and ue.weight != 1 else text


def run(args: Namespace) -> None:
    with Client(args.controller, token=token(), ca_file=args.ca_file, timeout_s=10) as client:
        try:
            status = client.status()
        except UnreachableError as error:
            raise UnreachableError(f"{error}; start it, or name it with --controller") from error
    if args.json:
        print(status.model_dump_json())
        return
    out.print(status.summary, style="bold")
    if not status.stations:
        return
    facts = {
        "slot": f"{status.slot:,}",
        "run": status.run and f"{status.run.run} ({status.run.label})",
        "policy": status.policy,
        "phase": status.phase,
        "target met at slot": figure(status.target_met_slot, ","),
        "fairness": figure(status.jain, ".3f"),
        "decision µs": figure(status.decision_p50_us, ",.0f"),
        "time-outs": status.timeouts,
        "handovers": f"{status.handovers:,}",
        "time in their gaps": f"{status.gap_share:.1%}" if status.gap_share else None,
    }
    out.print(", ".join(f"{k} {v}" for k, v in facts.items() if v is not None), end="\n\n")
    stations = (
        [s.id, "up" if s.up else (s.state or "down").upper(), s.ues, s.missed_slots, s.late_slots]
        for s in status.stations
    )
    print_table(["station", "state", "UEs", "missed slots", "late slots"], stations)
    out.print()
    rows, adapting = [], [station.id for station in status.stations if station.rate_control]
    for ue in status.ues:
        rate = figure(ue.sent_rate, ".2f") if ue.station in adapting else figure(ue.rate, "g")
        figures = rate, figure(ue.ack_share, ".0%"), _throughput(ue)
        rows.append([ue.id, ue.station if ue.active else "idle", ue.beam, *figures, ue.handovers])
    print_table(["UE", "station", "beam", "rate", "ACK share", "throughput", "handovers"], rows)
    if adapting:
        out.print(f"\nRates at {listing(adapting)} are recent means of what the station chose.")
