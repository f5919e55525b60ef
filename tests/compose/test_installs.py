"""The other two ways in. They sit here because they are too slow for `make test`."""

import json
import sys

import pytest

from tests.support import run


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_outside_the_checkout(way, checkout, tmp_path):
    if way == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=checkout)
        (source,) = tmp_path.glob("*.whl")
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *words, cwd=checkout)
        source = f"git+file://{checkout}"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pins = checkout / "constraints.txt"
    run(tmp_path / "venv/bin/pip", "install", "--no-compile", "-c", pins, source, timeout=900)
    done = run(
        tmp_path / "venv/bin/satcts", "demo", "--slots=50", "--port=0", "--json", cwd=tmp_path
    )
    assert json.loads(done.stdout)["slots"] == 50
