"""The one set of defaults. scripts/tune_pooled.py searches for them; docs/sat-pooled.md explains."""

from typing import NamedTuple


class Model(NamedTuple):
    """A prior for the margin, where P(ACK) = Φ(margin), and how boldly to explore under it."""

    top_mean: float  # of the highest rate
    slope: float  # added to the mean per 18 dB of SNR that a lower rate saves
    station_sd: float
    wide_sd: float
    wide_beams: float
    narrow_sd: float
    narrow_beams: float
    beam_sd: float
    arm_sd: float
    optimism: float  # standard deviations, when choosing a beam
    rate_optimism: float  # the share of that used when choosing its rate


class Tuning(NamedTuple):
    models: tuple[Model, ...]
    caution: float  # the gate's safety margin, in standard deviations of the network's mean
    boldness: float  # growth of optimism per e-fold of slots spent below the target
    patience_slots: float
    memory: float  # the most precision one arm may gather
    ageing_slots: float  # while below the target, each belief fades once in this many slots
    ageing_keep: float
    ageing_blur: float
    alarm_nats: float
    crowding_beams: float  # how far a probe that awaits feedback puts off others


DEFAULTS = Tuning(
    models=(
        Model(-2.2, 1.7, 1.3, 0.7, 20.0, 0.7, 3.0, 0.1, 0.3, 1.8, 0.8),
        Model(-3.0, 4.0, 2.5, 1.2, 12.0, 1.5, 1.5, 0.6, 0.4, 1.8, 0.6),
        Model(-2.2, 1.7, 1.3, 0.0, 1.0, 0.0, 1.0, 1.1, 0.3, 1.8, 0.8),
    ),
    caution=1.0,
    boldness=0.2,
    patience_slots=100.0,
    memory=300.0,
    ageing_slots=400.0,
    ageing_keep=0.9,
    ageing_blur=0.02,
    alarm_nats=12.0,
    crowding_beams=3.0,
)
