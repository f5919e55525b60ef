"""Error curves: whether a block of some rate gets through at some SINR."""

import math

import numpy as np

from bs_emulator.air.beams import Array, decibels
from bs_emulator.settings import RadioModel
from shared.rates import bits_per_symbol, snr_at_half_db


def snr_needed(rate: float, index: int, radio: RadioModel) -> float:
    """Returns a linear SNR: Shannon's 2^rate − 1 on a hard curve, and a soft one's midpoint."""
    bits = bits_per_symbol(rate, index)
    if radio.errors == "soft":
        return math.pow(10, snr_at_half_db(bits) / 10)
    return math.pow(2, min(bits, 300)) - 1


def chance(snr: Array, needed: Array, radio: RadioModel) -> Array:
    """Returns P(ACK) without fading: on a soft curve, Φ((SNR − needed) ÷ width), in dB."""
    if radio.errors == "hard":
        passes: Array = (snr >= needed).astype(float)
        return passes
    from scipy.special import ndtr

    return np.asarray(ndtr((decibels(snr) - decibels(needed)) / radio.error_width_db))


def luck(draw: Array, radio: RadioModel) -> Array:
    """A soft curve is a hard step under a gain like this, for a standard normal draw."""
    gain: Array = 10 ** (radio.error_width_db * draw / 10)
    return gain
