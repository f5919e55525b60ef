"""Whatever is done to a file, it is read or refused with a clear error."""

import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from shared.errors import InputError
from tests.channels import layouts
from tests.channels.layouts import opened, rays, save

TRIES = int(os.environ.get("SATCTS_TEST_MUTATIONS", 40))
WORDS = (
    *(b"", b"0", b"-1", b"1e308", b"-1e999", b"1e-320", b"9" * 30, b"9" * 5000, b"nan", b"null"),
    *(b"[]", b"[[", b"{}", b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"#", b"24:61"),
    *(b"ue", b"time", b"slot", b"beam", b"dBm", "²".encode(), b"true", b"0001-01-01T00:00+23:00"),
)
NUMBERS = 0, 1, 2, 5, 9, 14, 15, 0x800, 0x40001, 0x7F800000, 0x7FFFFFFF, 0xFFFFFFFF
H = layouts.vectors_of(rays(3, 2))[..., :8]
LONG = "time,ue,station,beam,snr_db\n0,a,1,0,10.5\n0,a,1,1,\n1.5,b,1,0,30\n1.5,a,2,3,7\n"
WIDE = (
    "Time,ue,PCI,SSB 0 [dBm],SSB 4 [dBm]\n2026-03-04 09:15:20.000,a,7,-70.5,\n"
    "2026-03-04 09:15:20.160,a,7,-71,-80\n2026-03-04 09:15:20.170,b,7,,-60\n"
)
DRIVE = (
    "Timestamp,rnti,PCI,tx_beam,rx_beam,SINR(dB)\n2026.01.05_09.38.22,1,7,0,0,6\n"
    "2026.01.05_09.38.22,1,7,0,1,-\n2026.01.05_09.38.23,2,7,0,1,8\n2026.01.05_09.48.23,1,9,2,1,3\n"
)


def _text(folder, text):
    (path := folder / "log.csv").write_text(text)
    return path


def _qd(folder, form):
    layouts.qd(
        folder,
        rays(2, 2),
        form,
        carrierFrequency=6e10,
        numberOfTimeDivisions=2,
        totalTimeDuration=1,
    )
    return folder


def _trace(path):
    return save(path, snr_db=abs(H[None]) * 1e6, slots_per_step=3, codebook="grid", columns=4)


SAMPLES = {
    "long": lambda folder: _text(folder, LONG),
    "wide": lambda folder: _text(folder, WIDE),
    "drive": lambda folder: _text(folder, DRIVE),
    "lists": lambda folder: _text(folder, 't,pwr_db\ns,dB\n0,"[1.5, 2]"\n1,"[3, nan]"\n'),
    "labelled": lambda folder: _text(folder, "[sec: 0 cdown: 1 snr: 4 dB]\n" * 3),
    "sectors": lambda folder: layouts.sectors(folder, np.full((3, 2), 20.5), "12"),
    "qd text": lambda folder: _qd(folder, "text"),
    "qd json": lambda folder: _qd(folder, "json"),
    "v3": lambda folder: layouts.v3(folder, rays(1, 3), packed=False),
    "v4": lambda folder: layouts.v4(folder, rays(3)),
    "npy": lambda folder: save(folder / "h.npy", h=H),
    "npz": lambda folder: _trace(folder / "t.npz"),
    "mat": lambda folder: save(folder / "h.mat", h=H, f=28e9),
    "mat trace": lambda folder: _trace(folder / "t.mat"),
    "packed mat": lambda folder: save(folder / "packed.mat", h=H),
}


def mutated(data, binary, rng):
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, way = rng.randrange(min(len(data), rng.choice((300, len(data)))) or 1), rng.random()
        if way < 0.05:
            data = data[:at]
        elif way < 0.15:
            data = data[:at] + data[rng.randrange(len(data) + 1) :]
        elif way < 0.4:
            data = data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
        elif binary:
            at -= at % 4
            data = data[:at] + rng.choice(NUMBERS).to_bytes(4, "little") + data[at + 4 :]
        elif words := list(re.finditer(rb"[\w.+-]+|\W", data)):
            start, end = rng.choice(words).span()
            data = data[:start] + rng.choice([*WORDS, rng.choice(words)[0]]) + data[end:]
    return data


@pytest.mark.parametrize("kind", SAMPLES)
def test_only_a_clear_error_comes_out(tmp_path, kind):
    path, rng, read = SAMPLES[kind](tmp_path), random.Random(kind), 0
    files = {file: file.read_bytes() for file in sorted(tmp_path.rglob("*.*"))}
    for _ in range(TRIES):
        file = rng.choice(list(files))
        file.write_bytes(mutated(files[file], file.suffix in (".mat", ".npy", ".npz"), rng))
        options = {"near": [[2, 0]]} if kind[0] == "v" and rng.random() < 0.3 else {}
        with suppress(InputError):
            setup = opened(path, {"beams": 8}, **options)
            setup.notes()
            assert np.isfinite(setup.world().snr(150)).all()
            read += 1
        file.write_bytes(files[file])
    assert read < TRIES
