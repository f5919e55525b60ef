"""`make install` where wheels are missing, with a script in the place of pip."""

import pytest

from tests.support import ROOT, run


@pytest.mark.parametrize(
    ("refused", "tries", "fails"),
    [("never", 1, False), ("constraints", 2, False), ("pip", 2, True)],
)
def test_it_tries_the_pins_then_any_wheels_then_says_what_to_do(tmp_path, refused, tries, fails):
    (python := tmp_path / "bin/python").parent.mkdir()
    python.write_text(f'#!/bin/sh\necho "$*" | head -1\ncase "$*" in *{refused}*) exit 1; esac')
    python.chmod(0o700)
    done = run("sh", ROOT / "scripts/install.sh", python, check=False)
    assert (tmp_path / "install.log").read_text().count("--only-binary=:all:") == tries
    assert (done.returncode, len(done.stderr.splitlines())) == (fails, fails)
    assert ("docker compose up" in done.stderr) == fails
