"""The parameters of bayes, and the modes of a channel that they describe."""

from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from bs_emulator.rate_control.filters import FADE, FILTER, LEVEL, Filters
from shared.network import Message

_Decibels = Annotated[float, Field(gt=0, le=100)]
_Slots = Annotated[float, Field(ge=1, le=1e9)]
_Share = Annotated[float, Field(gt=0, lt=1)]


class BayesParameters(Message):
    """docs/bayes.md explains each. Sizes in dB are standard deviations."""

    fades_db: tuple[_Decibels, ...] = (2, 4)
    fades_slots: tuple[_Slots, ...] = (5, 20, 100)
    losses: tuple[_Share, ...] = (0.1, 0.3)
    drift_db: _Decibels = 0.01
    wander_db: _Decibels = 0.3
    mode_slots: _Slots = 500
    jump_db: _Decibels = 8.0
    jump_slots: _Slots = 15
    curve_db: _Decibels = 1.0
    guess_db: _Decibels = 3.0
    optimism: float = Field(default=0.15, ge=0, le=10)
    noise_step: _Share = 0.06
    forecast_taps: int = Field(default=8, ge=1, le=64)
    forecast_reports: float = Field(default=500, ge=10)
    bler_nacks: float = Field(default=4, ge=1, le=1e6)


# Even a clean link loses a block now and then, which must not be taken for a deep fade.
_LEAST_LOSS = 0.001
# How often the channel enters these modes, against any other.
_RARE_ODDS, _JUMP_ODDS = 0.3, 15


def new_filters(p: BayesParameters, snr_db: float) -> Filters:
    """Returns a filter for each mode, with a rough guess at the SNR."""
    usual = {
        "fade_slots": 1,
        "level_drift": p.drift_db**2,
        "offset_drift": p.drift_db**2,
        "loss": _LEAST_LOSS,
        "lasts_slots": p.mode_slots,
        "entry_share": 1,
        "curve_variance": p.curve_db**2,
        "guess_db": snr_db,
        "beam_variance": p.jump_db**2,
        "guess_variance": p.guess_db**2,
        "noise_step": p.noise_step,
        "noise_variance": p.curve_db**2,
    }
    fades = [
        {"fade_variance": a**2, "fade_slots": b} for a, b in product(p.fades_db, p.fades_slots)
    ]
    modes = [
        {},  # a still channel
        *fades,
        *(
            {"loss": loss, "level_drift": p.wander_db**2, "entry_share": _RARE_ODDS}
            for loss in p.losses
        ),
        {"offset_drift": p.wander_db**2},  # reports that mislead
        {"level_jump": p.jump_db**2, "lasts_slots": p.jump_slots, "entry_share": _JUMP_ODDS},
        # All that was believed is wrong. Without this, endless NACKs could pass for losses.
        {"offset_jump": p.jump_db**2, "lasts_slots": p.jump_slots, "entry_share": _RARE_ODDS},
    ]
    filters = np.zeros(len(modes), FILTER)
    for one, mode in zip(filters, modes, strict=True):
        for name, value in (usual | mode).items():
            one[name] = value
    filters["entry_share"] /= filters["entry_share"].sum()
    filters["weight"] = filters["entry_share"]
    filters["mean"][:, LEVEL], filters["covariance"][:, LEVEL, LEVEL] = snr_db, p.jump_db**2
    filters["covariance"][:, FADE, FADE] = filters["fade_variance"]
    return filters
