"""Works out the Status: does the network meet its target, and if not, why."""

from controller.ledger.diagnosis import explain_ues, is_stranded
from controller.ledger.rules import Ledger
from controller.ledger.slots import reports
from controller.ledger.state import ControllerState
from controller.ledger.statistics.recent import FEWEST_SLOTS_TO_JUDGE, WINDOW_SLOTS, Recent
from controller.ledger.statistics.shadow import compared, described
from controller.ledger.statistics.tally import jain_index
from shared.errors import listing
from shared.messages import OUTCOMES
from shared.network import Network
from shared.status import Activity, StationStatus, Status, UeStatus, Verdict
from shared.ues import UeContext

_STALL_SLOTS = 2000


def _has_stalled(state: ControllerState, gap: float) -> bool:
    _, beams, rates = state.layout.problem.arms
    if state.slot - state.tally.changed_slot < max(2 * _STALL_SLOTS, 3 * beams * rates):
        return False
    now = state.tally.recent.throughput(_STALL_SLOTS)
    before = state.tally.recent.throughput(_STALL_SLOTS, before=_STALL_SLOTS)
    return now is not None and before is not None and now - before < 0.1 * gap


def _activity(state: ControllerState, recent: Recent, silent_for_s: float | None) -> Activity:
    if not state.layout.ues:
        return "no_ues"
    if len(state.roster.inactive) == len(state.layout.ues):
        return "all_idle"
    if state.reported_slot <= state.tally.began_slot:
        return "starting"
    if silent_for_s is not None:
        return "silent"
    return "no_traffic" if recent.results and recent.throughput is None else "running"


def _judge(
    state: ControllerState, recent: Recent, activity: Activity, ceiling: float
) -> tuple[Verdict, str]:
    target, throughput = state.layout.network.target, recent.throughput
    if activity == "no_ues":
        return "waiting", "There are no UEs; PATCH /ues or PUT /network adds them."
    if activity == "all_idle":
        return "waiting", "Every UE is idle; PATCH /ues makes one active."
    if target is not None and target > ceiling * (1 + 1e-9):
        limit = f"the rates and the stations that are up allow {ceiling:.4g} per UE at most"
        return "out_of_reach", f"The target of {target:g} is out of reach: {limit}."
    if activity == "starting":
        return "waiting", "Waiting for feedback from the stations."
    if activity == "no_traffic":
        return "learning", "No traffic: every result lately is not_sent."
    if throughput is None:
        return "learning", "Too early to tell: no result since the network changed."
    if target is None:
        return "learning", f"No target, so making the most of it: {throughput:.2f} per UE."
    against = f"{throughput:.2f} per UE against a target of {target:g}"
    if state.reported_slot - state.tally.changed_slot < FEWEST_SLOTS_TO_JUDGE:
        return "learning", f"Too early to tell: {against}."
    if throughput >= target:
        return "met", f"Meeting the target: {against}."
    if throughput + 2 * recent.standard_error >= target:
        return "met", f"At the target, within the noise of the measurement: {against}."
    if _has_stalled(state, target - throughput):
        return "stalled", f"No longer gaining: {against}, which may be out of reach."
    return "learning", f"Still learning: {against}."


def _remarks(
    network: Network,
    stations: list[StationStatus],
    usable: set[str],
    ues: list[UeStatus],
    recent: Recent,
) -> str:
    needs_control = network.bler_target and network.policy != "sweep-olla"
    long_enough = ues if recent.slots >= WINDOW_SLOTS else []
    remarks = {
        "Down: {}.": [s.id for s in stations if s.state == "down"],
        "Slower than the time-out: {}.": [s.id for s in stations if s.state == "slow"],
        "Silent: {}.": [s.id for s in stations if s.state == "silent"],
        "Two live stations share the id {}.": [s.id for s in stations if s.shared_id],
        "Nothing holds bler_target at {}, which has no --rate-control.": [
            name for name, adapts in recent.adapting.items() if needs_control and not adapts
        ],
        "Slots time out on results that {} leaves out.": recent.leaving_out,
        "The throughput leaves out not_sent after handovers of {}; set handover_slots.": (
            recent.cut_off
        ),
        "Nothing that is up is allowed for {}.": [ue.id for ue in ues if is_stranded(ue, usable)],
        "No ACK lately from {}.": [ue.id for ue in long_enough if ue.ack_share == 0],
        "Nothing was sent lately to {} (not_sent).": [
            ue.id for ue in long_enough if ue.sent_share == 0
        ],
    }
    return "".join(f" {text.format(listing(ids, 5))}" for text, ids in remarks.items() if ids)


def _stations(ledger: Ledger, recent: Recent) -> list[StationStatus]:
    state, liveness = ledger.state, ledger.liveness
    latest = state.records.get(state.slot)
    return [
        StationStatus(
            id=name,
            up=(condition := liveness.state_of(name)) == "up",
            ues=latest.rows.get(name, 0) if latest else 0,
            missed_slots=health.missed,
            late_slots=health.late,
            outcomes=dict(zip(OUTCOMES, health.outcomes, strict=True)),
            state=condition,
            shared_id=liveness.is_shared(name),
            rate_control=recent.adapting.get(name, False),
            position=state.layout.network.stations[state.layout.station_index[name]].position,
        )
        for name, health in state.health.items()
    ]


def _with_needs(
    verdict: Verdict, summary: str, network: Network, ues: list[UeStatus], recent: Recent
) -> tuple[Verdict, str]:
    """The verdict is `met` only if every target is, the network's and the UEs' own."""
    needy = [ue for ue in ues if ue.target and ue.throughput is not None]
    if not needy or recent.slots < FEWEST_SLOTS_TO_JUDGE:
        return verdict, summary
    if network.target is None:
        summary = f"The mean is {recent.throughput or 0:.2f} per UE."
    if not (short := [ue for ue in needy if ue.short]):
        verdict = "met" if network.target is None else verdict
        return verdict, f"{summary} Every UE with a target of its own gets it."
    figures = [f"{ue.id} ({ue.throughput:.2f} of {ue.target:g})" for ue in short]
    summary = f"{summary} Short of their own targets: {listing(figures, 5)}."
    if any((ue.target or 0) > max(network.rates) for ue in short):
        return "out_of_reach", summary
    return "learning" if verdict == "met" else verdict, summary


def _position(context: UeContext | None) -> list[float] | None:
    """A context is free in form, so one that is no position is passed over."""
    given = (context or {}).get("position")
    fits = isinstance(given, list) and len(given) in (2, 3)
    return given if given and fits and all(type(x) in (int, float) for x in given) else None


def _ues(state: ControllerState, recent: Recent) -> list[UeStatus]:
    latest = state.records.get(state.slot)
    layout, roster, reported = state.layout, state.roster, state.reported
    any_measured = state.tally.measurements > 0
    assigned = latest.answer()["assignments"] if latest else []
    rows = {row["ue"]: row for row in assigned if row["ue"] not in roster.inactive}
    return [
        UeStatus(
            id=ue,
            station=row["station"] if (row := rows.get(ue)) else None,
            beam=row["beam"] if row else None,
            rate=row["rate"] if row else None,
            ack_share=recent.ack_shares[index],
            throughput=recent.throughputs[index],
            sent_share=recent.sent_shares[index],
            active=ue not in roster.inactive,
            allowed=roster.allowed.get(ue),
            time_share=row.get("time_share", 1) if row else None,
            strongest=reports.strongest(layout, reported.measured[index]) if any_measured else None,
            serving=reports.latest(layout, reported.serving[index]) if any_measured else None,
            sent_rate=recent.sent_rates[index],
            handovers=state.handovers.count.get(ue, 0),
            target=(setting := roster.setting_of(ue)).target,
            weight=setting.weight,
            short=recent.is_short(index, setting.target),
            position=_position(setting.context),
        )
        for index, ue in enumerate(layout.ues)
    ]


def summarise(ledger: Ledger, waiting_for: str | None = None) -> Status:
    state, awaited = ledger.state, f"Waiting for {waiting_for}."
    if not state.configured and waiting_for:
        return Status(verdict="waiting", summary=awaited, waiting_for=waiting_for)
    if not state.configured:
        return Status()
    layout, tally, times = state.layout, state.tally, ledger.decision_times
    silent_for_s = ledger.liveness.silent_for_s()
    recent = Recent(state, blank=silent_for_s is not None)
    activity = _activity(state, recent, silent_for_s)
    stations, ues = _stations(ledger, recent), _ues(state, recent)
    usable = {s.id for s in stations if s.state not in ("down", "slow")}
    explain_ues(state, recent, ues, usable)

    caps = layout.problem.caps if layout.network.sharing == "beam" else [1] * len(stations)
    active = len(ues) - len(state.roster.inactive)
    places = sum(cap for cap, health in zip(caps, state.health.values(), strict=True) if health.up)
    ceiling = max(layout.network.rates) * min(1, (places or sum(caps)) / max(1, active))
    verdict, summary = _judge(state, recent, activity, ceiling)
    verdict, summary = _with_needs(verdict, summary, layout.network, ues, recent)
    if activity == "silent":
        verdict = "waiting"
        summary = f"The network has gone silent: no result for {silent_for_s:,.0f} s."
    if shadow := compared(layout, recent) if layout.is_shadow else None:
        summary = f"{described(shadow)} {summary}"
    shares = [share for share in recent.throughputs if share is not None]
    latest, ordered = state.records.get(state.slot), sorted(times.latest)
    return Status(
        slot=state.slot,
        observations=tally.observations,
        measurements=tally.measurements,
        verdict=verdict,
        activity=activity,
        summary=summary
        + _remarks(layout.network, stations, usable, ues, recent)
        + f" {awaited}" * bool(waiting_for),
        waiting_for=waiting_for,
        policy=layout.network.policy,
        objective=layout.network.objective,
        sharing=layout.network.sharing,
        phase=latest.action.phase if latest else None,
        unit=layout.unit,
        target=layout.network.target,
        throughput=recent.throughput,
        ceiling=ceiling,
        target_met_slot=None if activity == "silent" else tally.target_met_slot,
        jain=None if recent.throughput is None else jain_index(shares),
        awaiting_slots=len(state.waiting),
        timeouts=tally.timeouts,
        handovers=state.handovers.total,
        gap_share=recent.gap_share,
        idle_s=None if times.last_at is None else max(0, ledger.clock() - times.last_at),
        decision_p50_us=1e6 * ordered[len(ordered) // 2] if ordered else None,
        decision_p99_us=1e6 * ordered[len(ordered) * 99 // 100] if ordered else None,
        run=state.run,
        shadow=shadow,
        phases=dict(tally.phases),
        stations=stations,
        ues=ues,
    )
