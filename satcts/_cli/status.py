"""satcts status"""

from argparse import Namespace

from satcts._cli.common import figure, out, print_table, token
from shared.client import Client
from shared.errors import UnreachableError, listing
from shared.status import UeStatus, UeView, worst_first

_SHOWN_POINTS, _POINTS_APART, _SHOWN_BEAMS, _EXPLAINED_UES = 20, 5, 5, 10


def _throughput(ue: UeStatus) -> str | None:
    text = figure(ue.throughput, ".2f")
    if text and ue.target:
        text += f" of {ue.target:g}" + " SHORT" * ue.short
    return f"{text} (weight {ue.weight:g})" if text and ue.weight != 1 else text


def _print_view(view: UeView) -> None:
    assert view.status
    out.print(f"{view.id}: {view.status.explanation}", style="bold", soft_wrap=True)
    past = view.recent
    points = range(len(past.throughput))[::-_POINTS_APART][_SHOWN_POINTS - 1 :: -1]
    levels = (f"strongest ({past.strongest_unit})", f"in use ({past.serving_unit})")
    header = "from slot", f"throughput ({view.unit})", "BLER", "MCS", *levels, "station", "beam"
    rows = (
        [
            f"{past.first_slot + n * past.slots_per_point:,}",
            figure(past.throughput[n], ".2f"),
            figure(past.bler[n], ".0%"),
            *(figure(values[n], ".1f") for values in (past.mcs, past.strongest, past.serving)),
            past.station[n],
            past.beam[n],
            sum(past.handovers[max(0, n - _POINTS_APART + 1) : n + 1]),
        ]
        for n in points
    )
    out.print(
        f"\nEach row samples {past.slots_per_point} slots, with all handovers since the last:"
    )
    print_table([*header, "handovers"], rows)
    if not (beliefs := view.beliefs):
        return
    believed = [
        (mean, own.station, beam, own.deviation[beam])
        for own in beliefs.stations
        for beam, mean in enumerate(own.mean)
        if mean is not None
    ]
    out.print("\nThe beams that the policy believes best:")
    best = sorted(believed, key=lambda row: -row[0])[:_SHOWN_BEAMS]
    print_table(
        ["station", "beam", f"{beliefs.quantity} ({beliefs.unit})", "standard deviation"],
        ([station, beam, f"{mean:.1f}", figure(sd, ".1f")] for mean, station, beam, sd in best),
    )


def run(args: Namespace) -> None:
    with Client(args.controller, token=token(), ca_file=args.ca_file, timeout_s=10) as client:
        try:
            status = client.status() if args.ue is None else client.ue_view(args.ue)
        except UnreachableError as error:
            raise UnreachableError(f"{error}; start it, or name it with --controller") from error
    if args.json:
        print(status.model_dump_json())
        return
    if isinstance(status, UeView):
        _print_view(status)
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
    for ue in (ues := worst_first(status.ues)):
        rate = figure(ue.sent_rate, ".2f") if ue.station in adapting else figure(ue.rate, "g")
        figures = rate, figure(ue.ack_share, ".0%"), _throughput(ue)
        rows.append([ue.id, ue.station if ue.active else "idle", ue.beam, *figures, ue.handovers])
    print_table(["UE", "station", "beam", "rate", "ACK share", "throughput", "handovers"], rows)
    out.print(
        f"\nThe worst UEs come first. Rates and throughputs are in {status.unit or 'rate units'}."
    )
    if adapting:
        out.print(f"Rates at {listing(adapting)} are recent means of what the station chose.")
    held_back = [ue for ue in ues if ue.cause]
    for ue in held_back[:_EXPLAINED_UES]:
        out.print(f"{ue.id}: {ue.explanation}", soft_wrap=True)
    if len(held_back) > _EXPLAINED_UES:
        out.print(f"For the other {len(held_back) - _EXPLAINED_UES:,}, use --ue ID or --json.")
