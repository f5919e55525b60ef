"""A rate control of your own: satcts simulate --rate-control examples.my_rate_control:Arf"""


class Arf:
    """Auto rate fallback: one MCS down after a NACK, and one up after ten ACKs in a row."""

    def __init__(self, rates: list[float], bler_target: float | None, seed: int) -> None:
        self.top, self.mcs, self.acks = len(rates) - 1, 0, 0

    def restart(self, slot: int, mcs: int) -> None:
        self.mcs, self.acks = mcs, 0

    def select(self, slot: int) -> int:
        return self.mcs

    def update(self, slot: int, mcs: int, ack: bool) -> None:
        self.acks = self.acks + 1 if ack else 0
        if not ack:
            self.mcs = max(0, mcs - 1)
        elif self.acks % 10 == 0:
            self.mcs = min(self.top, mcs + 1)
