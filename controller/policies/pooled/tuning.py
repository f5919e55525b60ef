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
    width_boost: float  # how much of that step is kept when doubt about the SNR hides the width
    width_patience: float  # outcomes, after which that step has halved
    width_pooling: float  # a slot's pull towards the other UEs' widths
    stray_nacks: float  # the share that no SNR explains
    shared_fade: float  # the first guess at how much of the curve's variance a count has in common
    shared_step: float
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
    homing: float  # the share of that way which leads to the prior, and not to their average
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
    settling: float  # a deviation of this share of the curve's width gets half the optimism
    best_optimism: float  # the share of the optimism that the best beam itself gets
    rate_optimism: float  # on the best beam
    rate_trial: float  # now and then the rate is for a level higher by this share of the fading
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


# fmt: off
DEFAULTS = Tuning(
    models=(
        Model(  # Broad beams
            below_top=19.0, station_sd=8.86, wide_sd=5.04, wide_beams=24.5, narrow_sd=10.8,
            narrow_beams=4.9, own_sd=1.29, softness=0.884, level_drift=0.755, own_drift=0.102,
            turning=0.168, spilling=0.129, renewal=0.0203, optimism=2.22, probe_optimism=0.791,
        ),
        Model(  # Narrow beams
            below_top=27.3, station_sd=7.21, wide_sd=7.23, wide_beams=18.0, narrow_sd=14.1,
            narrow_beams=1.85, own_sd=3.82, softness=0.781, level_drift=1.18, own_drift=0.681,
            turning=0.0559, spilling=0.0425, renewal=0.0134, optimism=2.23, probe_optimism=0.621,
        ),
        Model(  # No neighbours
            below_top=15.7, station_sd=5.73, wide_sd=0.0, wide_beams=0.953, narrow_sd=0.0,
            narrow_beams=1.83, own_sd=10.6, softness=0.532, level_drift=3.02, own_drift=1.21,
            turning=0.114, spilling=0.016, renewal=0.00794, optimism=1.82, probe_optimism=0.851,
        ),
    ),
    habits=Habits(
        settling=0.1, rate_trial=1.0, shared_step=0.3, homing=0.3, width_boost=0.5,
        least_width=0.881, width_step=0.0262, width_patience=180.0, width_pooling=0.0111,
        stray_nacks=0.00531, shared_fade=0.0912, first_pace=0.00246, least_pace=2.36e-05,
        pace_step=0.64, pace_decay=0.000429, probe_pace_share=1.05, count_pace=0.32,
        count_weight=0.696, reverting=1.26, heading_kept=0.606, heading_doubt=1.89,
        heading_gain=1.77, heading_pace=0.00265, slip_db=2.42, slip_rise=0.425, slip_sd=0.61,
        most_lead=0.982, alarm_nats=11.7, alarm_level_sd=1.22, alarm_own_sd=2.63,
        alarm_renewal=0.0982, alarm_pace=0.0044, rise_nats=5.34, rise_sd=3.16, peak_fall=0.00461,
        loss_renewal=9.67e-05, roam_renewal=8.54e-05, roam_floor=0.018, roam_slots=2900.0,
        revisit_slots=41.8, revisit_backoff=0.413, boldness=0.0967, patience_slots=535.0,
        curiosity=0.606, thrift=2.68, thrift_step=0.0154, probe_cost=0.0866, probe_reach=12.7,
        best_optimism=1.05, rate_optimism=0.0929, rate_doubt=0.411, crowding=0.116,
        crowding_beams=2.5, caution=0.464, urgency=0.665, restless_pace=0.00444, report_sd=1.33,
        report_misfit=0.664, offset_sd=6.55, offset_drift=0.0186, report_relief=0.642,
        report_pace_step=0.284,
    ),
    coarse={
        "below_top": 1.35, "station_sd": 1.46, "narrow_sd": 0.698, "own_sd": 1.5, "optimism": 1.17,
        "probe_optimism": 1.07, "softness": 1.13, "first_pace": 0.121, "pace_step": 0.391,
        "pace_decay": 4.29, "alarm_nats": 1.21, "alarm_level_sd": 2.47, "alarm_renewal": 2.32,
        "boldness": 0.861, "urgency": 0.893, "curiosity": 0.372, "thrift": 1.3, "probe_cost": 0.988,
        "probe_reach": 0.973, "rate_optimism": 3.93, "rate_doubt": 0.311, "loss_renewal": 1.26,
        "width_step": 1.73, "reverting": 0.775, "probe_pace_share": 0.635, "heading_gain": 1.13,
        "least_pace": 0.507, "caution": 0.67, "restless_pace": 0.604, "roam_renewal": 0.506,
        "slip_db": 5.53, "width_pooling": 0.139, "rise_nats": 1.65, "best_optimism": 0.658,
        "wide_sd": 1.44, "narrow_beams": 1.01, "rise_sd": 1.21, "crowding": 0.684,
    },
)
# fmt: on
