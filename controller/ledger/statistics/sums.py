"""What one station's results in one slot add up to."""

from collections.abc import Sequence

from msgspec import Struct

from controller.ledger.slots.record import ResultRow


class Sums(Struct, gc=False):
    sent_to: dict[int, int]  # transmissions, by each UE that has a result
    served: int  # how many of those UEs had any
    sent: int
    acks: int
    dtx: int
    throughput: float  # the sum of the UEs' mean rate × ACK, before any sharing of time


def add_up(rows: Sequence[ResultRow], rates: Sequence[float]) -> Sums:
    sent_to: dict[int, int] = {}
    all_sent = all_acks = all_dtx = 0
    throughput = 0.0
    for _, _, ue, _, _, _, sent, dtx, _ in rows:
        sent_to[ue] = sent_to[ue] + sent if ue in sent_to else sent
        all_sent += sent
        all_dtx += dtx
    for _, _, ue, _, rate, acks, _, _, _ in rows:
        if acks:
            throughput += rates[rate] * acks / sent_to[ue]
            all_acks += acks
    served = len(sent_to) - [*sent_to.values()].count(0)
    return Sums(sent_to, served, all_sent, all_acks, all_dtx, throughput)


NOTHING = add_up((), ())
