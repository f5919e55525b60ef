"""The one set of defaults, guided by scripts/tune_pooled.py. docs/sat-pooled.md explains them."""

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
    curiosity_slots: float  # below the target this long, an untried arm gains one deviation
    memory: float  # the most precision one arm may gather
    ageing_slots: float  # while below the target, each belief fades once in this many slots
    ageing_slowdown: float  # plus this many for each slot spent below it
    ageing_keep: float
    ageing_blur: float
    alarm_nats: float
    crowding: float  # the share of its beam's hope that an unanswered probe takes away
    crowding_beams: float  # and how far that reaches


DEFAULTS = Tuning(
    models=(
        Model(
            top_mean=-2.8,
            slope=1.8,
            station_sd=1.6,
            wide_sd=0.6,
            wide_beams=20.0,
            narrow_sd=1.1,
            narrow_beams=5.0,
            beam_sd=0.1,
            arm_sd=0.3,
            optimism=2.0,
            rate_optimism=0.5,
        ),
        Model(
            top_mean=-4.0,
            slope=3.3,
            station_sd=1.8,
            wide_sd=0.9,
            wide_beams=12.0,
            narrow_sd=1.5,
            narrow_beams=1.4,
            beam_sd=0.9,
            arm_sd=0.5,
            optimism=1.9,
            rate_optimism=0.8,
        ),
        Model(
            top_mean=-2.5,
            slope=2.0,
            station_sd=1.3,
            wide_sd=0.0,
            wide_beams=1.0,
            narrow_sd=0.0,
            narrow_beams=1.0,
            beam_sd=1.5,
            arm_sd=0.4,
            optimism=1.8,
            rate_optimism=0.6,
        ),
    ),
    caution=0.6,
    boldness=0.15,
    patience_slots=100.0,
    curiosity_slots=800.0,
    memory=200.0,
    ageing_slots=350.0,
    ageing_slowdown=2.0,
    ageing_keep=0.9,
    ageing_blur=0.015,
    alarm_nats=12.0,
    crowding=0.06,
    crowding_beams=8.0,
)
