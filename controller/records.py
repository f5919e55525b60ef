"""What the ledger, the storage, the simulator and the policies pass to each other.

A policy is given a `Context`, answers with an `Action`, and learns from an `Observation`. UEs,
stations and rates are indices into the network's lists. Beams are numbered across all stations'
codebooks, laid end to end.

An action and an observation hold their rows as packed bytes, which the journal stores as they are
and NumPy reads as columns. So a change to a row's fields needs a new state format.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Array = NDArray[Any]

UNSERVED = -1  # in place of a beam and a rate
# What a report's level is. Levels of different quantities cannot be compared.
UNMEASURED, SNR, RSRP, CQI = range(4)
# Its kind, as in `Measurement`. A CQI is always of the serving beam.
UNSTATED, STRONGEST, SUBSET, SERVING = range(4)
KINDS = {None: UNSTATED, "strongest": STRONGEST, "subset": SUBSET, "serving": SERVING}


class Assigned(NamedTuple):
    """It is an active UE's place in a slot."""

    ue: int
    beam: int
    rate: int


class Result(NamedTuple):
    """Says what came of one UE's transmissions on one beam and rate in one slot."""

    slot: int
    station: int
    ue: int
    beam: int
    rate: int
    acks: int
    sent: int  # ACKs, NACKs and DTXs together; 0 is not_sent
    dtx: int  # Policies learn these as NACKs.
    single: int  # 1 if it came as an outcome, and so must be its UE's only row
    adapted: int  # 1 if the station's rate control chose the rate


class Report(NamedTuple):
    """It is a measurement of one beam at one UE."""

    ue: int
    beam: int
    slot: int
    level_db: float  # an SNR in dB, an RSRP in dBm, or a CQI's index
    quantity: int
    kind: int


# The fields of a Result with no names, which are several times cheaper to make.
ResultRow = tuple[int, int, int, int, int, int, int, int, int, int]


def _packing(row: Any, codes: str) -> tuple[struct.Struct, np.dtype[np.void]]:
    # By size, since NumPy's fast loops do not know "q" for the same type as its own int64.
    types = (np.dtype(f"<{code}").str for code in codes)
    return struct.Struct(f"<{codes}"), np.dtype(list(zip(row._fields, types, strict=True)))


ASSIGNED_ROW, ASSIGNED = _packing(Assigned, "hhh")
_RESULT_PIECES = "q", "hhhb", "iqibb"
RESULT_ROW, RESULT = _packing(Result, "".join(_RESULT_PIECES))
RESULT_SLOT, RESULT_ARM, RESULT_COUNTS = (struct.Struct(f"<{codes}") for codes in _RESULT_PIECES)
REPORT_ROW, REPORT = _packing(Report, "iiqfbb")
NEED = np.dtype([("target", "f8"), ("weight", "f8")])  # A target of 0 is none.
# A beam's latest report.
MEASURED = np.dtype(REPORT.descr[2:])


def reader_of(*fields: str) -> struct.Struct:
    """Returns a struct that reads only those fields of a packed result, in their order there."""
    codes = zip(Result._fields, RESULT_ROW.format[1:], strict=True)
    kept = (code if name in fields else f"{RESULT[name].itemsize}x" for name, code in codes)
    return struct.Struct("<" + "".join(kept))


class Context(Struct, gc=False):
    """Who may be served in a slot, and where. There are n active UEs.

    Nobody changes these arrays: one that is the same object as in the last slot has not changed.
    """

    slot: int
    ues: Array  # int [n], ascending
    allowed: Array  # bool [n, beam]
    counted: Array  # bool [n]: whether the UE's throughput is held against the target
    stations_up: Array  # bool [station]
    needs: Array | None = None  # NEED [n], if any UE has a target or a weight
    # By UE id, what adapters have said of it. The ledger changes it between slots.
    ue_context: Mapping[str, Mapping[str, Any]] = {}


class Action(Struct, array_like=True, omit_defaults=True, tag="action", gc=False):
    """It is a slot's decision."""

    slot: int
    phase: str
    packed_rows: bytes
    packed_shares: bytes = b""  # if UEs share their stations' time, and not evenly
    packed_estimates: bytes = b""  # in shadow mode

    @property
    def estimates(self) -> Array:
        """Returns the rate × ψ that the policy expects of each row, or NaN if it cannot say."""
        return np.frombuffer(self.packed_estimates, "<f4")

    @property
    def time_shares(self) -> Array:
        """Returns each row's share of the slot, or nothing if they are even."""
        return np.frombuffer(self.packed_shares, "<f4")

    @property
    def rows(self) -> Array:
        """Returns ASSIGNED [n], in the order of the context's UEs."""
        return np.frombuffer(self.packed_rows, ASSIGNED)


class Observation(Struct, array_like=True, tag="observation", gc=False):
    """Holds what has become known. Each row names its slot, since feedback may be late."""

    # Packed results. For the ledger, each block is one station's rows of one slot.
    blocks: Sequence[bytes] = ()
    packed_reports: bytes = b""

    @property
    def results(self) -> Array:
        """Returns RESULT [row]."""
        return np.frombuffer(b"".join(self.blocks), RESULT)

    @property
    def reports(self) -> Array:
        """Returns REPORT [row]. They are learned after the results."""
        return np.frombuffer(self.packed_reports, REPORT)


class Beliefs(NamedTuple):
    """Says what a policy now expects of some UEs' beams. NaN is for what it cannot say."""

    quantity: Literal["snr", "throughput", "score"]  # An SNR is in dB.
    mean: Array  # [n, beam]
    deviation: Array


def merged(observations: Iterable[Observation]) -> Iterator[Observation]:
    """Yields the same rows in the same order, with each run of mere results as one observation."""
    for has_reports, run in groupby(observations, lambda each: bool(each.packed_reports)):
        if has_reports:
            yield from run
        else:
            yield Observation([block for each in run for block in each.blocks])
