"""The one set of defaults, found by scripts/tune_pooled.py. docs/sat-pooled.md explains them.

Levels and deviations are in dB, and lengths in beams. What drifts does so per unit of a UE's own
time, of which `pace` passes in a slot.
"""

from typing import NamedTuple


class Model(NamedTuple):
    """A prior for the beams' SNRs, how they drift, and how boldly to explore under it."""

    below_top: float  # the mean SNR, under the highest rate's threshold
    station_sd: float
    wide_sd: float
    wide_beams: float
    narrow_sd: float
    narrow_beams: float
    own_sd: float
    softness: float  # the first guess at the error curve's width, per dB between rates
    level_drift: float  # variance that a station's beams share
    own_drift: float
    turning: float  # variance, per squared dB by which a neighbour is stronger
    spilling: float  # the share of those dB that a beam gains
    renewal: float  # the share of the prior's variance that comes back
    optimism: float  # standard deviations, when choosing a beam
    probe_optimism: float  # and when choosing the rate of a probe


class Habits(NamedTuple):
    """What all the models share."""

    # Outcomes
    least_width: float
    width_step: float
    width_patience: float  # outcomes, after which that step has halved
    width_pooling: float  # a slot's pull towards the other UEs' widths
    stray_nacks: float  # the share that no SNR explains
    shared_fade: (
        float  # the share of the curve's variance that a slot's transmissions have in common
    )
    # Pace
    first_pace: float
    least_pace: float
    pace_step: float
    pace_decay: float  # per outcome
    probe_pace_share: (
        float  # how much a surprise on another beam counts, as the prior may be to blame
    )
    count_pace: float  # a count of n outcomes takes n to this power as much time as one
    count_weight: float  # and weighs n to this power in an alarm
    reverting: float  # how far means go back, beside the variance
    # Heading
    heading_kept: float  # the share of a UE's course so far that outlasts a change of beam
    heading_doubt: float  # beams that it must go one way for half of its speed to be believed
    heading_gain: float
    heading_pace: float  # at this pace, half of that gain applies
    slip_db: float  # a fall of the best beam that makes its neighbours worth a look
    slip_rise: float  # their mean then gains this share of the fall
    slip_sd: float  # and their deviation this share
    most_lead: float  # beams by which beliefs may run ahead of the last change
    # Sudden changes
    alarm_nats: float
    alarm_level_sd: float
    alarm_own_sd: float
    alarm_renewal: float
    alarm_pace: float
    rise_nats: float
    rise_sd: float
    # Being lost
    peak_fall: float  # dB a slot by which a UE's best level so far is forgotten
    loss_renewal: float  # added renewal per slot and dB under that level
    roam_renewal: float  # added renewal per slot, away from the best beam, for a UE that has moved
    roam_floor: float  # the share of that for one that has not
    roam_slots: float  # how long its moving is remembered
    revisit_slots: float
    revisit_backoff: float  # more of them per slot of being lost
    # Exploring
    boldness: float  # growth of optimism per e-fold of a UE's slots
    patience_slots: float
    curiosity: float  # dB that an untried beam gains in as many slots as there are beams
    thrift: float  # optimism lost when all of a UE's throughput goes on probes
    thrift_step: float
    probe_cost: float  # the share of a probe's promise that is not believed
    probe_reach: float  # a probe's rate is for a level at most this far under the best beam's
    best_optimism: float  # the share of the optimism that the best beam itself gets
    rate_optimism: float  # on the best beam
    rate_doubt: float  # the share of a belief's deviation that the choice of rate allows for
    crowding: float  # the share of its beam's promise that an unanswered probe takes away
    crowding_beams: float  # and how far that reaches
    # With a target
    caution: float  # the gate's safety margin, in standard deviations of the network's mean
    urgency: float  # deviations that an untried beam gains per 1,000 slots below the target
    restless_pace: float  # at this pace, half of a probe's promise counts though the target is met
    # Measurements
    report_sd: float
    report_misfit: float  # more variance, as a share of the curve's
    offset_sd: float
    offset_drift: float  # variance per report
    report_relief: float  # optimism that a UE with fresh reports does without
    report_pace_step: float


class Tuning(NamedTuple):
    models: tuple[Model, ...]
    habits: Habits
    # A coarse ladder of rates tells less in an outcome, and hides small changes. So these fields
    # grow by these factors as the step between rates goes from 1 to 9 dB.
    coarse: dict[str, float]


DEFAULTS = Tuning(
    models=(
        Model(24.0, 10.0, 4.5, 22.0, 8.5, 4.0, 1.5, 1.0, 1.8, 0.3, 0.06, 0.07, 0.025, 2.1, 0.8),
        Model(23.0, 7.0, 5.0, 10.0, 5.5, 1.5, 5.0, 0.7, 1.3, 0.7, 0.07, 0.07, 0.022, 1.9, 0.9),
        Model(20.0, 6.0, 0.0, 1.0, 0.0, 1.0, 8.5, 0.9, 2.0, 0.8, 0.05, 0.02, 0.02, 1.9, 0.8),
    ),
    habits=Habits(
        least_width=0.7,
        width_step=0.045,
        width_patience=200.0,
        width_pooling=0.01,
        stray_nacks=0.005,
        shared_fade=0.1,
        first_pace=0.003,
        least_pace=0.00002,
        pace_step=0.3,
        pace_decay=0.0005,
        reverting=0.6,
        probe_pace_share=1.0,
        count_pace=0.6,
        count_weight=0.6,
        heading_kept=0.8,
        heading_doubt=1.5,
        heading_gain=1.4,
        heading_pace=0.002,
        most_lead=1.5,
        slip_db=2.0,
        slip_rise=0.5,
        slip_sd=1.0,
        roam_renewal=0.00015,
        roam_floor=0.03,
        roam_slots=5000.0,
        alarm_nats=11.0,
        alarm_level_sd=3.5,
        alarm_own_sd=2.7,
        alarm_renewal=0.11,
        alarm_pace=0.005,
        rise_nats=7.0,
        rise_sd=2.5,
        peak_fall=0.0025,
        loss_renewal=0.00008,
        revisit_slots=45.0,
        revisit_backoff=0.3,
        boldness=0.16,
        patience_slots=120.0,
        curiosity=0.7,
        thrift=2.4,
        thrift_step=0.02,
        probe_cost=0.035,
        probe_reach=5.0,
        best_optimism=1.0,
        rate_optimism=0.17,
        rate_doubt=0.45,
        crowding=0.06,
        crowding_beams=5.0,
        caution=0.6,
        urgency=0.05,
        restless_pace=0.0025,
        report_sd=2.0,
        report_misfit=0.3,
        offset_sd=4.5,
        offset_drift=0.02,
        report_relief=0.95,
        report_pace_step=0.2,
    ),
    coarse=dict(
        below_top=1.0,
        station_sd=1.2,
        narrow_sd=1.2,
        own_sd=1.0,
        optimism=1.0,
        probe_optimism=1.0,
        softness=1.0,
        first_pace=0.3,
        pace_step=0.5,
        pace_decay=3.0,
        alarm_nats=0.8,
        alarm_level_sd=1.5,
        alarm_renewal=1.5,
        boldness=1.0,
        urgency=1.0,
        curiosity=1.0,
        thrift=0.8,
        probe_cost=1.0,
        probe_reach=1.3,
        rate_optimism=4.0,
        rate_doubt=1.0,
        loss_renewal=1.0,
        width_step=1.0,
        reverting=0.6,
        probe_pace_share=0.8,
        heading_gain=0.8,
        least_pace=1.0,
        caution=1.0,
        restless_pace=1.0,
        roam_renewal=0.3,
        slip_db=2.0,
    ),
)
