"""The parameters of sat-pooled, with the defaults that scripts/tune_pooled.py led to.

Sizes in dB are standard deviations, unless they are levels. A UE's drift is its process noise, in
dB² a slot. docs/sat-pooled.md has the equations that these stand in.
"""

from typing import Annotated

from pydantic import Field

from shared.network import Message

_Decibels = Annotated[float, Field(ge=0.01, le=100)]
_Beams = Annotated[float, Field(ge=0.01, le=1000)]
_Drift = Annotated[float, Field(ge=1e-5, le=1)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Size = Annotated[float, Field(ge=0, le=1000)]


class PooledParameters(Message):
    # The prior
    below_top_db: float = Field(default=24, ge=-50, le=100)  # a usual beam, under the top rate
    station_db: _Decibels = 10  # what a station's beams share, as path loss
    shape_db: _Decibels = 12  # what neighbours share, as a lobe
    own_db: _Decibels = 2.7  # what they do not
    wide_beams: _Beams = 4.2  # a lobe's width, in one model
    narrow_beams: _Beams = 1.6  # and in the other
    # The error curve
    curve_db: _Decibels = 0.8  # its least width
    width_step: _Share = 0.018  # how fast fading is learned
    loss_step: _Share = 0.004  # and losses that no rate cures
    loss_threshold: _Share = 0.068  # the least of those that is believed of a UE that moves
    shared_fade: _Size = 0.4  # of its variance, which the transmissions of a count have in common
    # Movement
    first_drift: _Drift = 0.004
    drift_step: _Size = 0.25  # how fast results change it
    turning: float = Field(default=0.11, ge=1e-6, le=100)  # per dB² that a neighbour is stronger
    renewal: _Share = 0.014  # the share of the prior that comes back per dB² of drift
    heading_gain: float = Field(default=1.0, ge=0, le=10)  # times the best beam's speed so far
    # Sudden changes
    alarm_nats: float = Field(default=12, gt=0, le=1e9)
    jump_db: _Size = 3  # the doubt that an alarm adds
    peak_fall_db: _Size = 0.0063  # a slot, by which the peak is forgotten
    revisit: _Share = 0.1  # the wait for a revisit, as a share of the outage so far
    return_nats: _Size = 1.5  # by which the peak must explain a result better
    # Exploring
    optimism: _Size = 2.3  # deviations
    relief: _Size = 1.2  # those that a UE with fresh sweeps does without
    probe_share: _Share = 0.38  # of a beam's bonus, which its probe's rate counts on
    curiosity_db: _Size = 0.3  # gained by a beam with no NACK, in as many results as beams
    crowding: _Share = 0.23  # of a beam's promise, lost while a probe near it is unanswered
    mobile_drift: _Drift = 0.001  # at which a UE counts as half moving
    trial_widths: _Size = 5.5  # how far above the best rate a trial is
    trial_results: int = Field(default=200, ge=8, le=10**9)  # the most between trials
    dither_db: _Size = 13  # times the losses, by which one rate in eight is off
    # Reports
    report_db: _Decibels = 2.5  # a reading's noise
    outlier: float = Field(default=2.6, ge=0.1, le=1e6)  # deviations, beyond which it is limited
    offset_db: _Decibels = 3.3  # the first doubt about a UE's offset
    offset_drift_db: _Decibels = 0.09  # a report
    blame_db: _Size = 1  # the most bias that one result can put on a reading
    bias_decay: _Share = 0.02  # a sweep
    report_step: _Size = 0.19  # how fast reports change the drift
    # Interference
    move_margin: _Share = 0.02  # of what a UE adds, which a change of its beam must gain
    move_curve_db: _Decibels = 2  # how soft the search takes the error curves to be
    # Handovers
    stay_gaps: float = Field(default=6, ge=1, le=1e6)  # how long a gain is expected to last
