"""Ray-trace one of Sionna RT's cities at 28 GHz into a DeepMIMO v4 folder.

    pip install '.[trace]'        # on a CPU, Dr.Jit also needs LLVM 19 (Debian: libllvm19)
    python scripts/trace_city.py munich bs_emulator/channels/city

Stations stand on masts around the scene's centre; UEs are outdoor points that some path reaches.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

import sionna.rt as rt  # isort: skip  (picks Mitsuba's variant, so it comes first)
import mitsuba as mi
from numpy.typing import NDArray

FREQUENCY_HZ = 28e9
MAST_M, HANDSET_M = 20.0, 1.5
STATION_RING_M, UE_RADIUS_M = 110.0, 170.0
KEPT_PATHS = 10

Floats = NDArray[np.float64]


def outdoor_points(scene: Any, rng: np.random.Generator, count: int) -> Floats:
    """Ground points [n, 3] under open sky: a ray from above meets one surface and no more."""
    centre = np.array(scene.mi_scene.bbox().center())
    radius, angle = UE_RADIUS_M * np.sqrt(rng.random(count)), 2 * np.pi * rng.random(count)
    x, y = centre[0] + radius * np.cos(angle), centre[1] + radius * np.sin(angle)
    down = mi.Vector3f(0, 0, -1)
    first = scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(x, y, np.full(count, 900.0)), down))
    second = scene.mi_scene.ray_intersect(mi.Ray3f(first.p + 0.3 * down, down))
    open_sky = np.array(first.is_valid()) & ~np.array(second.is_valid())
    points: Floats = np.array(first.p, dtype=float).T[open_sky]
    return points


def station_sites(ground: Floats, rng: np.random.Generator) -> Floats:
    angles = 2 * np.pi * (rng.random() + np.arange(3) / 3)
    wanted = ground[:, :2].mean(0) + STATION_RING_M * np.c_[np.cos(angles), np.sin(angles)]
    nearest = np.linalg.norm(ground[:, None, :2] - wanted, axis=2).argmin(0)
    sites: Floats = ground[nearest] + np.array([0, 0, MAST_M])
    return sites


def trace(scene: Any, stations: Floats, ues: Floats, seed: int) -> dict[str, Floats]:
    """DeepMIMO's arrays, each [UE, station, path], strongest path first and padded with NaN."""
    scene.frequency = FREQUENCY_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    for index, position in enumerate(stations):
        scene.add(rt.Transmitter(f"bs{index}", position=position.tolist()))
    for index, position in enumerate(ues):
        scene.add(rt.Receiver(f"ue{index}", position=position.tolist()))
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=10**6, refraction=False, seed=seed)
    # cir() includes the propagation phase; Paths.a does not.
    gains = paths.cir(normalize_delays=False, out_type="numpy")[0][:, 0, :, 0, :, 0]
    with np.errstate(divide="ignore"):
        arrays = {
            "power": 20 * np.log10(np.abs(gains)),
            "phase": np.angle(gains, deg=True),
            "aod_az": np.degrees(np.array(paths.phi_t)),
            "aod_el": np.degrees(np.array(paths.theta_t)),
        }
    order = np.argsort(-np.abs(gains), axis=2)[:, :, :KEPT_PATHS]
    return {
        key: np.take_along_axis(np.where(gains == 0, np.nan, values), order, axis=2)
        for key, values in arrays.items()
    }


def write_folder(folder: Path, arrays: dict[str, Floats], stations: Floats, ues: Floats) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sets = [{"id": 0, "is_tx": False, "is_rx": True, "num_points": len(ues)}]
    for index, position in enumerate(stations):
        sets.append({"id": index + 1, "is_tx": True, "is_rx": False, "num_points": 1})
        files = {key: values[:, index] for key, values in arrays.items()}
        for key, values in (files | {"rx_pos": ues, "tx_pos": position[None]}).items():
            content: dict[str, Any] = {key: values.astype(np.float32)}
            np.savez_compressed(folder / f"{key}_t{index + 1:03}_tx000_r000.npz", **content)
    params = {
        "rt_params": {"frequency": FREQUENCY_HZ},
        "txrx_sets": {f"txrx_set_{entry['id']}": entry for entry in sets},
    }
    (folder / "params.json").write_text(json.dumps(params, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", choices=["munich", "etoile", "florence", "san_francisco"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ues", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    rng = np.random.default_rng(args.seed)
    scene = rt.load_scene(getattr(rt.scene, args.scene))
    ground = outdoor_points(scene, rng, 40 * args.ues)
    stations = station_sites(ground, rng)
    ues = ground[: 3 * args.ues] + np.array([0, 0, HANDSET_M])
    arrays = trace(scene, stations, ues, args.seed)
    kept = np.flatnonzero(np.isfinite(arrays["power"]).any(axis=(1, 2)))[: args.ues]
    write_folder(args.folder, {key: a[kept] for key, a in arrays.items()}, stations, ues[kept])
    print(f"{len(kept)} UEs and {len(stations)} stations written to {args.folder}")


if __name__ == "__main__":
    main()
