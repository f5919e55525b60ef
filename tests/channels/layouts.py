"""Writes made-up files in each layout."""

import json

import h5py
import numpy as np
from scipy.io import savemat

from satcts._scenario import Scenario

GAIN_DB = 50 + 92.0103  # the default radio's power over its noise


def opened(path, radio=None, **options):
    return Scenario().changed(channels={"path": path} | options, radio=radio or {}).open()


def played(path, slots, **options):
    """[slot, UE, beam], as the emulator plays it."""
    world = opened(path, **options).world()
    with np.errstate(divide="ignore"):
        return 10 * np.log10([world.snr(slot) for slot in slots])


def snr_db(path, every=100, **options):
    """[step, UE, beam], where each step lasts so many slots."""
    return played(
        path, range(1, every * opened(path, **options).source.steps + 1, every), **options
    )


def written(folder, text, name="log.csv"):
    (path := folder / name).write_text(text, encoding="utf-8")
    return path


def notes(path, **options):
    return " ".join(opened(path, **options).notes())


def snr_db_of(h):
    """[..., beam] for channel vectors [..., antenna], by the radio model's equation."""
    n, k = np.arange(h.shape[-1])[:, None], np.arange(120)
    beams = np.exp(1j * np.pi * n * (-1 + k / 60)) / np.sqrt(len(n))
    with np.errstate(divide="ignore"):
        return GAIN_DB + 20 * np.log10(abs(h.conj() @ beams))


def save(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, *arrays.values())
    elif path.suffix == ".npz":
        (np.savez_compressed if "packed" in path.name else np.savez)(path, **arrays)
    elif "v73" in path.name:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in arrays.items():
                parts = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
                file[name] = parts if np.iscomplexobj(array) else array.T
    else:
        savemat(path, arrays, do_compression="packed" in path.name)
    return path


def rays(*shape, seed=1):
    """[gain dB, phase°, azimuth°, zenith°, delay s; ..., ray]. The first link has none."""
    low, high = [-120, -180, -180, 60, 1e-8], [-90, 180, 180, 120, 1e-7]
    drawn = np.moveaxis(np.random.default_rng(seed).uniform(low, high, (*shape, 3, 5)), -1, 0)
    drawn[(slice(None), *[0] * len(shape))] = np.nan
    return drawn


def vectors_of(rays):
    gain_db, phase, azimuth, zenith = rays[0], *np.radians(rays[1:4])
    turn = np.pi * (np.sin(zenith) * np.sin(azimuth))[..., None] * np.arange(64)
    each = 10 ** (gain_db[..., None] / 20) * np.exp(1j * (phase[..., None] + turn))
    return np.nansum(each, axis=-2)


def _positions(ues):
    return np.column_stack([2.0 * np.arange(ues), np.zeros(ues), np.ones(ues)])


def v4_params(folder, ues, scenes=1):
    sets = [
        {"id": 0, "name": "grid", "is_tx": False, "is_rx": True, "num_points": ues},
        {"id": 1, "name": "Roof", "is_tx": True, "is_rx": True, "num_points": 1},
    ]
    params = {"txrx_sets": dict(enumerate(sets)), "scene": {"num_scenes": scenes}}
    (folder / "params.json").write_text(json.dumps(params))


def v4_scene(folder, rays, positions=None):
    """rays[quantity, UE, ray]"""
    folder.mkdir(parents=True, exist_ok=True)
    arrays = dict(zip(("power", "phase", "aod_az", "aod_el"), rays, strict=False))
    arrays["rx_pos"] = _positions(rays.shape[1]) if positions is None else positions
    for key, array in (arrays | {"tx_pos": np.array([0, 30, 10.0])}).items():
        save(folder / f"{key}_t001_tx000_r000.npz", **{key: array})
    return folder


def v4(folder, rays, positions=None):
    v4_params(v4_scene(folder, rays, positions), rays.shape[1])
    return folder


def v3(folder, rays, per_file=5, variable="channels", packed=True):
    """rays[quantity, station, UE, ray]"""
    polarised = int(variable != "channels")
    savemat(folder / "params.mat", {"transmit_power": 10.0, "dual_polar_available": polarised})
    for station, links in enumerate(np.moveaxis(rays, 0, 2)):
        for first in range(0, len(links), per_file):
            cells = np.empty((1, len(part := links[first : first + per_file])), object)
            for row, (gain, phase, azimuth, zenith, delay) in enumerate(part):
                p = np.array(
                    [phase, delay, gain + 10, -azimuth, -zenith, azimuth, zenith, 0 * gain]
                )
                cells[0, row] = {"p": p[:, np.isfinite(gain)]}
            places = _positions(len(links))[first : first + per_file]
            arrays = {"rx_locs": np.pad(places, ((0, 0), (0, 2))), "tx_loc": [0, 30, 10.0]}
            path = folder / f"BS{station + 1}_UE_{first}-{first + len(part)}.mat"
            savemat(path, {variable: cells} | arrays, do_compression=packed)
    return folder


def _qd_steps(rays, carrier_hz):
    """For each step of one link, Q-D's seven quantities."""
    for gain, phase, azimuth, zenith, delay in np.moveaxis(rays, 0, 1):
        own_phase = np.radians(phase) + 2 * np.pi * carrier_hz * delay
        quantities = np.array([delay, gain, own_phase, zenith, azimuth, 0 * gain, 0 * gain])
        yield quantities[:, np.isfinite(gain)].tolist()


def qd(folder, rays, form, carrier_hz=60e9, **settings):
    """rays[quantity, step, UE, ray]. Gives the folder of the output."""
    (output := folder / "Output/Ns3/QdFiles").mkdir(parents=True)
    if settings:
        (folder / "Input").mkdir()
        text = "".join(f"{key}\t{value}\n" for key, value in settings.items())
        (folder / "Input/paraCfgCurrent.txt").write_text("ParameterName\tParameterValue\n" + text)
    keys = "TX RX PAA_TX PAA_RX Delay Gain Phase AODEL AODAZ AOAEL AOAAZ"
    if form == "sensing":
        keys = "tx rx paaTx paaRx delay gain phase aodEl aodAz aoaEl aoaAz"
    links = []
    for ue in reversed(range(rays.shape[2])):
        steps = list(_qd_steps(rays[:, :, ue], carrier_hz))
        if form == "text":
            lines = [row for step in steps for row in [[len(step[0])], *step] if row]
            text = "".join(",".join(map(str, row)) + "\n" for row in lines)
            (output / f"Tx0Rx{ue + 1}.txt").write_text(text)
            (output / f"Tx{ue + 1}Rx0.txt").write_text("0\n")
        else:
            links += [[ue + 1, 0, 0, 0, *[[[1]]] * 7], [0, ue + 1, 1, 0, *[[[1]]] * 7]]
            links.append([0, ue + 1, 0, 0, *zip(*steps, strict=True)])
    if links:
        lines = (json.dumps(dict(zip(keys.split(), link, strict=True))) for link in links)
        (output / "qdOutput.json").write_text("\n".join(lines))
    return output


def sectors(folder, levels, ids, kind="planar"):
    """levels[angle, sector]. The angles are written backwards, and NaN gets no row."""
    for name, column in zip([*ids, "rx"], [*levels.T, levels[:, 0] + 50], strict=True):
        rows = [
            f"{at // 2 / 10},{at % 2 / 10},{level},99\n"
            for at, level in enumerate(column)
            if not np.isnan(level)
        ]
        text = "".join(["pan_rad,tilt_rad,snr_mean,snr_high\n", *reversed(rows)])
        (folder / f"pattern_{kind}_default_sector_{name}.csv").write_text(text)
    return folder
