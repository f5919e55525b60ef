"""/metrics. The figures are read when scraped, so no slot has to update them."""

from collections.abc import Iterator
from itertools import accumulate

from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from controller.ledger.rules import Ledger
from controller.ledger.statistics.tally import DECISION_BUCKETS_S
from controller.ledger.status import summarise
from controller.web.service import Service
from shared.status import CAUSES, UeStatus


def _needs(ues: list[UeStatus]) -> Iterator[Metric]:
    """Only UEs with a target or a weight have series, as there may be thousands of others."""
    yield GaugeMetricFamily("satcts_ues_short", "Under their targets.", sum(u.short for u in ues))
    causes = GaugeMetricFamily("satcts_ues_by_cause", "UEs that do badly.", labels=["cause"])
    for cause in CAUSES:
        causes.add_metric([cause], sum(ue.cause == cause for ue in ues))
    yield causes
    for name, meaning in (
        ("target", "The throughput that it needs."),
        ("weight", "In the objective."),
        ("throughput", "Lately."),
    ):
        family = GaugeMetricFamily(f"satcts_ue_{name}", meaning, labels=["ue"])
        for ue in ues:
            if (ue.target or ue.weight != 1) and (value := getattr(ue, name)) is not None:
                family.add_metric([ue.id], value)
        yield family


class _LedgerCollector(Collector):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def collect(self) -> Iterator[Metric]:
        status, times = summarise(self._ledger), self._ledger.decision_times
        slots = CounterMetricFamily("satcts_slots", "Slots decided.", labels=["phase"])
        for phase, count in status.phases.items():
            slots.add_metric([phase], count)
        outcomes = CounterMetricFamily("satcts_outcomes", "Results.", labels=["station", "outcome"])
        up = GaugeMetricFamily(
            "satcts_station_up", "1 unless silent, slow or down.", labels=["station"]
        )
        missed = CounterMetricFamily("satcts_missed_slots", "Slots unanswered.", labels=["station"])
        late = CounterMetricFamily("satcts_late_slots", "Slots answered late.", labels=["station"])
        shared = GaugeMetricFamily(
            "satcts_station_id_shared", "1 if two use it.", labels=["station"]
        )
        for station in status.stations:
            shared.add_metric([station.id], station.shared_id)
            up.add_metric([station.id], station.up)
            missed.add_metric([station.id], station.missed_slots)
            late.add_metric([station.id], station.late_slots)
            for outcome, count in station.outcomes.items():
                outcomes.add_metric([station.id, outcome], count)
        yield from (slots, outcomes, up, missed, late, shared)
        yield CounterMetricFamily("satcts_timeouts", "Slots that timed out.", status.timeouts)
        yield CounterMetricFamily("satcts_measurements", "Of beams.", status.measurements)
        yield CounterMetricFamily("satcts_handovers", "Changes of station.", status.handovers)
        yield GaugeMetricFamily("satcts_gap_share", "Time in handover, lately.", status.gap_share)
        active = sum(ue.active for ue in status.ues)
        yield GaugeMetricFamily("satcts_ues_active", "UEs that have traffic.", active)
        yield from _needs(status.ues)
        stations_up = sum(station.up for station in status.stations)
        yield GaugeMetricFamily("satcts_stations_up", "Stations that are up.", stations_up)
        yield GaugeMetricFamily("satcts_throughput", "Per UE, lately.", status.throughput)
        yield GaugeMetricFamily("satcts_target", "Throughput per UE aimed at.", status.target)
        yield GaugeMetricFamily("satcts_fairness", "Jain's index, lately.", status.jain)
        if shadow := status.shadow:
            agreement, gain = shadow.agreement, shadow.estimated_gain
            yield GaugeMetricFamily("satcts_shadow_agreement", "Same beam, lately.", agreement)
            yield GaugeMetricFamily("satcts_shadow_estimated_gain", "Per UE, lately.", gain)
        edges = [*map(str, DECISION_BUCKETS_S), "+Inf"]
        buckets = list(zip(edges, accumulate(times.histogram), strict=True))
        yield HistogramMetricFamily("satcts_decision_seconds", "Per slot.", buckets, times.total_s)


def add_metrics_route(app: FastAPI, service: Service) -> None:
    collector = _LedgerCollector(service.ledger)

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        """The metrics are in Prometheus's text format."""
        text = await service.look(lambda: generate_latest(collector))
        return Response(text, media_type=CONTENT_TYPE_LATEST)
