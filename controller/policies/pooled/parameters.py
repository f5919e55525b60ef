"""The one set of defaults, found by scripts/tune_pooled.py. docs/sat-pooled.md explains them.

Levels and deviations are in dB, and lengths in beams. Each UE has a process noise q, as in a Kalman
filter, which is learned. What drifts does so per unit of q, which accrues slot by slot.
"""

from typing import NamedTuple


class Model(NamedTuple):
    """It is a prior for the beams' SNRs, how they drift, and how boldly to explore under it."""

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


class Common(NamedTuple):
    """Holds the parameters that all the models share."""

    # Outcomes
    least_width: float
    width_step: float
    width_boost: float  # how much of that step is kept when doubt about the SNR hides the width
    width_patience: float  # outcomes, after which that step has halved
    width_pooling: float  # a slot's pull towards the other UEs' widths
    stray_nacks: float  # the share that no SNR explains
    shared_fade: float  # the first guess at how much of the curve's variance a count has in common
    shared_step: float
    # Process noise
    first_q: float
    least_q: float
    q_step: float
    q_decay: float  # per result
    probe_q_share: float  # of that step on other beams, where the prior may be to blame
    count_q: float  # a count of n outcomes takes n to this power as much time as one
    count_weight: float  # and weighs n to this power in an alarm
    reverting: float  # how far means go back, beside the variance
    homing: float  # the share of that way which leads to the prior, and not to their average
    # Heading
    heading_kept: float  # the share of a UE's heading so far that outlasts a change of beam
    heading_doubt: float  # beams that it must go one way for half of its speed to be believed
    heading_gain: float
    heading_q: float  # at this q, half of that gain applies
    most_lead: float  # beams by which beliefs may run ahead of the last change
    drop_db: float  # a fall of the best beam that makes its neighbours worth a look
    drop_rise: float  # their mean then gains this share of the fall
    drop_sd: float  # and their deviation this share
    # Sudden changes
    alarm_nats: float
    alarm_level_sd: float
    alarm_own_sd: float
    alarm_renewal: float
    alarm_q: float
    rise_nats: float
    rise_sd: float
    # Being lost
    peak_fall: float  # dB a slot by which a UE's best level so far is forgotten
    loss_renewal: float  # added renewal per slot and dB under that level
    roam_renewal: float  # added renewal per slot, away from the best beam, for a UE that has moved
    roam_floor: float  # the share of that for one that has not
    roam_slots: float  # how long its moving is remembered
    restart_results: float  # with no ACK in so many, its curve and offsets are guessed anew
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
    mobile_q: float  # at this q, half of a probe's promise counts though the target is met
    # Measurements
    report_sd: float
    report_misfit: float  # more variance, as a share of the curve's
    report_outlier: float  # deviations beyond which a reading pulls no harder
    scatter_step: float  # per report, in learning that a link's readings are noisier than that
    scatter_margin: float  # how many times noisier they must be for that
    offset_sd: float
    offset_drift: float  # variance per report
    report_relief: float  # optimism that a UE with fresh reports does without
    report_q_step: float


class Parameters(NamedTuple):
    models: tuple[Model, ...]
    common: Common
    # A coarse ladder of rates tells less in a result, and hides small changes. So these fields
    # grow by these factors as the step between rates goes from 1 to 9 dB.
    coarse: dict[str, float]


# fmt: off
DEFAULTS = Parameters(
    models=(
        Model(  # Broad beams
            below_top=20.0, station_sd=7.29, wide_sd=5.05, wide_beams=25.5, narrow_sd=11.3,
            narrow_beams=4.78, own_sd=1.24, softness=0.94, level_drift=0.639, own_drift=0.126,
            turning=0.175, spilling=0.135, renewal=0.0241, optimism=2.19, probe_optimism=0.746,
        ),
        Model(  # Narrow beams
            below_top=29.1, station_sd=8.91, wide_sd=6.29, wide_beams=14.6, narrow_sd=13.4,
            narrow_beams=1.98, own_sd=5.12, softness=0.8, level_drift=1.16, own_drift=0.683,
            turning=0.0597, spilling=0.0481, renewal=0.0105, optimism=2.2, probe_optimism=0.669,
        ),
        Model(  # No neighbours
            below_top=14.8, station_sd=7.17, wide_sd=0.0, wide_beams=0.844, narrow_sd=0.0,
            narrow_beams=1.91, own_sd=12.6, softness=0.455, level_drift=2.52, own_drift=1.5,
            turning=0.0957, spilling=0.0136, renewal=0.00926, optimism=1.78, probe_optimism=1.0,
        ),
    ),
    common=Common(
        least_width=0.854, width_step=0.087, width_boost=0.949, width_patience=329.0,
        width_pooling=0.00469, stray_nacks=0.00484, shared_fade=0.0571, shared_step=3.0,
        first_q=0.00255, least_q=2.5e-05, q_step=0.58, q_decay=0.000395,
        probe_q_share=0.969, count_q=0.351, count_weight=0.656, reverting=1.37, homing=0.612,
        heading_kept=0.578, heading_doubt=1.69, heading_gain=1.65, heading_q=0.00409,
        most_lead=1.07, drop_db=1.97, drop_rise=0.366, drop_sd=0.516, alarm_nats=11.3,
        alarm_level_sd=0.929, alarm_own_sd=2.44, alarm_renewal=0.0655, alarm_q=0.00414,
        rise_nats=6.28, rise_sd=3.53, peak_fall=0.00514, loss_renewal=0.000103,
        roam_renewal=4.79e-05, roam_floor=0.0201, roam_slots=2630.0, revisit_slots=41.7,
        revisit_backoff=0.586, boldness=0.0998, patience_slots=548.0, curiosity=0.547, thrift=2.69,
        thrift_step=0.0157, probe_cost=0.103, probe_reach=13.8, settling=0.0808,
        best_optimism=0.951, rate_optimism=0.0745, rate_trial=2.55, rate_doubt=0.303,
        crowding=0.112, crowding_beams=1.7, caution=0.502, urgency=0.247, mobile_q=0.0008,
        report_sd=1.18, report_misfit=0.632, offset_sd=6.05, offset_drift=0.0202,
        report_relief=0.662, report_q_step=0.29, report_outlier=5.0, scatter_step=0.1,
        scatter_margin=4.0, restart_results=200.0,
    ),
    coarse={
        "below_top": 1.31, "station_sd": 1.73, "narrow_sd": 0.967, "own_sd": 2.64, "optimism": 1.2,
        "probe_optimism": 1.19, "softness": 1.21, "first_q": 0.102, "q_step": 0.249,
        "q_decay": 2.75, "alarm_nats": 0.65, "alarm_level_sd": 4.07, "alarm_renewal": 6.08,
        "boldness": 0.627, "urgency": 1.62, "curiosity": 0.625, "thrift": 1.29, "probe_cost": 0.753,
        "probe_reach": 1.14, "rate_optimism": 4.79, "rate_doubt": 0.945, "loss_renewal": 0.839,
        "width_step": 0.959, "reverting": 0.406, "probe_q_share": 0.686, "heading_gain": 1.6,
        "least_q": 0.351, "caution": 0.6, "mobile_q": 1.91, "roam_renewal": 0.69,
        "drop_db": 21.1, "width_pooling": 0.192, "rise_nats": 2.06, "best_optimism": 0.503,
        "wide_sd": 1.39, "narrow_beams": 1.4, "rise_sd": 1.01, "crowding": 0.844, "settling": 2.85,
        "alarm_q": 0.616, "alarm_own_sd": 1.11, "roam_floor": 0.922, "heading_q": 0.612,
        "turning": 0.839, "patience_slots": 2.17, "homing": 0.947, "width_boost": 0.171,
        "rate_trial": 0.0482, "own_drift": 0.913, "renewal": 0.797, "peak_fall": 0.852,
        "stray_nacks": 0.66, "count_weight": 0.3, "least_width": 1.6, "shared_step": 0.1,
    },
)
# fmt: on
