"""Single links for rate control: made-up ones that it was tuned on, and others that judge it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from scipy.signal import lfilter
from scipy.special import ndtr

import satcts
from bs_emulator.air.beams import Array
from shared.rates import RATE_TABLES, thresholds_db

RATES = np.array(RATE_TABLES["nr-64qam"])
THRESHOLDS_DB = np.array(thresholds_db(RATES.tolist()))


@dataclass
class Link:
    chance: Array  # P(ACK) [slot, MCS], for the table's highest MCSs
    reports_db: Array  # [slot], NaN where there is none
    report_delay: int = 4
    ack_delay: int = 8

    @property
    def rates(self) -> Array:
        return RATES[-self.chance.shape[1] :]

    def sent(self, name: str, seed: int = 1, **keywords: Any) -> list[int]:
        """Returns each slot's MCS under that rate control."""
        control = satcts.create_rate_control(name, self.rates.tolist(), seed=seed, **keywords)
        acks = (default_rng(seed).random((len(self.chance), 1)) < self.chance).tolist()
        sent: list[int] = []
        for slot in range(len(acks)):
            if (then := slot - self.report_delay) >= 0 and not np.isnan(self.reports_db[then]):
                control.report(then, self.reports_db[then])
            if (then := slot - self.ack_delay) >= 0:
                control.update(then, sent[then], acks[then][sent[then]])
            sent.append(control.select(slot))
        return sent

    def play(self, name: str, seed: int = 1, **keywords: Any) -> tuple[float, float]:
        """Returns the share of each slot's best MCS that it gets, and its BLER."""
        sent, rates = self.sent(name, seed, **keywords), self.rates
        passed = self.chance[np.arange(len(sent)), sent]
        best = (self.chance * rates).max(axis=1)
        return float((passed * rates[sent]).sum() / best.sum()), float(1 - passed.mean())


def chances(snr_db: Array, width_db: float = 1, thresholds: Array = THRESHOLDS_DB) -> Array:
    return np.asarray(ndtr((snr_db[:, None] - thresholds) / width_db))


def reports(
    rng: Generator, snr_db: Array, every: int, noise_db: float = 1, step_db: float = 2
) -> Array:
    """They have an offset within ±3 dB. With `every` = 0 there are none."""
    level = snr_db + rng.normal(0, noise_db, len(snr_db)) + rng.uniform(-3, 3)
    level = np.round(level / step_db) * step_db if step_db else level
    return np.where(np.arange(len(level)) % every == 0 if every else False, level, np.nan)


def waves(rng: Generator, slots: int, doppler: float, paths: int) -> Array:
    """Returns Clarke's fading, complex [slot, path], for a Doppler shift in cycles a slot."""
    shifts = doppler * np.cos(2 * np.pi * (np.arange(32) + rng.random((paths, 32))) / 32)
    turns = shifts * np.arange(slots)[:, None, None] + rng.random((paths, 32))
    return np.asarray(np.exp(2j * np.pi * turns).sum(axis=2) / np.sqrt(32))


def rayleigh_db(rng: Generator, slots: int, doppler: float, branches: int) -> Array:
    return np.asarray(10 * np.log10((abs(waves(rng, slots, doppler, branches)) ** 2).mean(axis=1)))


def lognormal_db(rng: Generator, slots: int, sd_db: float, coherence: float) -> Array:
    kept = np.exp(-1 / coherence)
    steps = rng.normal(0, sd_db * np.sqrt(1 - kept**2), slots + 2000)
    return np.asarray(lfilter([1], [1, -kept], steps)[2000:])


def tuning_link(seed: int) -> Link:
    """Returns one of eight kinds of channel, with feedback of random kinds and delays."""
    rng, kind = default_rng(seed), seed % 8

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def jumps(low_db: float, high_db: float, every: float) -> Array:
        return rng.uniform(low_db, high_db, slots)[np.cumsum(rng.random(slots) < 1 / every)]

    slots, mean_db = int(rng.choice([1000, 2000, 3000])), rng.uniform(4, 17)
    if kind == 0:
        snr_db = mean_db + lognormal_db(rng, slots, rng.uniform(0, 1), 1000)
    elif kind == 1:
        snr_db = jumps(-1, 21, between(100, 800))
    elif kind in (2, 3):
        doppler = between(0.0005, 0.008) if kind == 2 else between(0.008, 0.1)
        snr_db = mean_db + rayleigh_db(rng, slots, doppler, rng.choice([1, 2, 4]))
    elif kind == 4:
        snr_db = mean_db + lognormal_db(rng, slots, rng.uniform(1, 4), between(15, 300))
    elif kind == 5:  # It is frequency-selective, and its report is the band's mean power.
        taps = waves(rng, slots, between(0.01, 0.12), 6) * np.exp(
            -np.arange(6) * rng.uniform(0.3, 1)
        )
        band = abs(np.fft.fft(taps, 32, axis=1)[:, : rng.choice([12, 32])]) ** 2
        band *= 10 ** (mean_db / 10) / band.mean()
        effective_db = 10 * np.log10(np.expm1(np.log1p(band).mean(axis=1)))
        return Link(
            chances(effective_db), reports(rng, 10 * np.log10(band.mean(axis=1)), 1, 0, 0), 1, 1
        )
    elif kind == 6:
        snr_db = jumps(-8, 28, between(50, 300)) + lognormal_db(rng, slots, 2, 200)
        snr_db += rng.uniform(0, 0.8) * rayleigh_db(rng, slots, between(0.01, 0.2), 4)
    else:
        is_high = np.arange(slots) // between(150, 600) % 2
        snr_db = mean_db + (2 * is_high - 1) * rng.uniform(3, 7)
    thresholds = THRESHOLDS_DB + rng.normal(0, rng.choice([0, 0.3]), len(RATES))
    told = reports(rng, snr_db, rng.choice([0, 0, 1, 1, 5, 10, 10, 20]), rng.uniform(0, 2))
    delays = int(rng.integers(1, 7)), int(rng.choice([1, 4, 8, 12]))
    return Link(chances(snr_db, rng.choice([0.4, 1, 1]), thresholds), told, *delays)


def awkward_links(seed: int, slots: int = 3000) -> dict[str, Link]:
    """Returns links that break the model. They were tuned on too."""
    rng = default_rng(seed)
    snr_db = rng.uniform(8, 17) + rayleigh_db(rng, slots, 0.002, 2)
    chance, true = chances(snr_db), reports(rng, snr_db, 10)
    jammed = chances(snr_db - 8 * (np.cumsum(rng.random(slots) < 1 / 300) % 2))
    return {
        "a fifth lost at any MCS": Link(0.8 * chance, reports(rng, snr_db, 0)),
        "the same, with reports": Link(0.8 * chance, true),
        "reports that are stuck": Link(chance, 0 * true + 10),
        "reports that are noise": Link(chance, 0 * true + rng.normal(10, 5, slots)),
        "reports of an RSRP": Link(chance, true - 100),
        "interference that reports miss": Link(jammed, true),
    }


def judging_links(seed: int, data: Path | None = None, slots: int = 3000) -> dict[str, Link]:
    """`data` is a folder with sionna_canyon.npz."""
    rng = default_rng(seed)
    steps, walking = (
        3.0 + 13 * (np.arange(slots) // 333 % 2),
        12 + rayleigh_db(rng, slots, 0.003, 2),
    )
    channels = {
        "still, CQI": np.full(slots, rng.uniform(3, 16)),
        "steps": steps,
        "steps, CQI": steps,
        "walking": walking,
        "walking, CQI": walking,
        "driving, CQI": 12 + rayleigh_db(rng, slots, 0.05, 2),
    }
    links = {
        name: Link(chances(snr_db), reports(rng, snr_db, 10 * ("CQI" in name)))
        for name, snr_db in channels.items()
    }
    if data:
        canyon = np.load(data / "sionna_canyon.npz")
        chance, snr_db = 1 - canyon["tbler"].astype(float), canyon["sinr_eff_db"].astype(float)
        for name, every in ("canyon", 0), ("canyon, CQI", 1):
            links[name] = Link(chance, reports(rng, snr_db.mean(axis=1), every, 1.5, 0), 1, 1)
    return links
