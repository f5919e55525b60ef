"""A radio that is srsRAN's 5G base station with the EdgeRIC agent. See docs/edgeric.md."""

from collections.abc import Sequence

from bs_emulator.radios import RadioEvent
from bs_emulator.radios.options import number
from bs_emulator.rate_control.links import Links
from shared.errors import InputError
from shared.messages import Assignment
from shared.plugins import load_callable


class EdgeRic:
    """Sets each UE's MCS, and with `steer` its beam. It needs the extra `satcts[edgeric]`."""

    def __init__(
        self,
        *,
        station: str = "gnb",
        metrics: str = "ipc:///tmp/metrics_data",
        control_mcs: str = "ipc:///tmp/control_mcs",
        control_weights: str = "ipc:///tmp/control_weights",
        decision_ms: float | str | None = None,
        steer: str | None = None,
        settle_ms: float | str = 2,
        ue_ids: str = "",
        mcs_table: str | None = None,
    ) -> None:
        try:
            from bs_emulator.radios.edgeric.adapter import Adapter
            from bs_emulator.radios.edgeric.names import Names
            from bs_emulator.radios.edgeric.table import McsTable
        except ImportError as error:
            cure = "pip install '.[edgeric]' in satcts's folder, or pip install pyzmq protobuf"
            raise InputError(f"EdgeRic needs the extra edgeric ({error}); {cure}") from error
        if decision_ms is None:  # Each move of the beam costs about twenty TTIs.
            decision_ms = 100 if steer else 30
        self._adapter = Adapter(
            station,
            (metrics, control_mcs, control_weights),
            Names(station, ue_ids),
            McsTable(mcs_table),
            number("decision_ms", decision_ms, 0, 60_000) / 1000,
            load_callable(steer, "function") if steer else None,
            number("settle_ms", settle_ms, 0, 60_000) / 1000,
        )

    def use_rate_control(self, links: Links) -> None:
        """The station calls it. A slot here lasts many TTIs, and each needs an MCS of its own."""
        self._adapter.use_rate_control(links)

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[RadioEvent]:
        return self._adapter.transmit(slot, assignments)

    def close(self) -> None:
        self._adapter.close()
