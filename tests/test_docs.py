"""Runs the manual."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import satcts
from satcts._cli.parser import build_parser
from satcts._scenario_file import load_scenario
from tests import warm
from tests.support import ROOT, free_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These begin with `docker compose up` or `make demo`.
AFTER_A_DEMO = {"README.md", "quickstart.md", "page.md"}
NS3 = ROOT / "docs/ns3.md"  # left to make test-peers
STUDY, GYM = ROOT / "docs/first-study.md", ROOT / "docs/gym.md"  # Their results are checked too.
LONG = {"experiments.md", "recording.md", "edgeric.md"}
DEMO = """satcts demo --port 8000 --pace-ms 200 &
curl -s --retry 60 --retry-all-errors --retry-delay 1 -o /dev/null localhost:8000/assign"""


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def pages_with(*languages, but=()):
    pages = [page for page in PAGES if blocks(page, *languages) and page not in (NS3, *but)]
    cases = [pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG)) for page in pages]
    return pytest.mark.parametrize("page", cases, ids=lambda page: page.name)


def root_in(tmp_path):
    """Stands for the repository's root, from which every command must run."""
    return shutil.copytree(ROOT / "examples", tmp_path / "clone/examples").parent


def run_page(page, tmp_path):
    steps = ["set -e", 'curl() { command curl --fail "$@"; }', DEMO * (page.name in AFTER_A_DEMO)]
    (command := tmp_path / "satcts").write_text(f'#!/bin/sh\nexec {shlex.join(warm.COMMAND)} "$@"')
    command.chmod(0o700)
    for language, code in blocks(page, "sh", "python"):
        steps.append(code if language == "sh" else f"python - <<'SNIPPET'\n{code}SNIPPET")
    script = "\n".join(steps)
    for port in ("8000", "8001", "8002"):
        script = re.sub(rf"\b{port}\b", str(free_port()), script)
    folder = root_in(tmp_path)
    env = os.environ | {"PATH": f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with (log := tmp_path / "log").open("w") as out:
        options = {"stdout": out, "stderr": out, "start_new_session": True}
        with subprocess.Popen(["bash", "-c", script], cwd=folder, env=env, **options) as shell:
            try:
                assert shell.wait(150) == 0, log.read_text()[-3000:]
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
    assert {path.name for path in folder.iterdir()} <= {"examples", "scratch", "results"}
    return folder


@pages_with("sh", "python", but=(STUDY, GYM))
def test_the_commands_and_snippets_run(page, tmp_path):
    run_page(page, tmp_path)


def test_the_first_study_leads_from_an_adapter_to_a_figure(tmp_path):
    folder = run_page(STUDY, tmp_path) / "scratch"
    runs = satcts.load_run(folder / "study").runs
    assert runs["label"].tolist() == ["incumbent", "takeover", *["sweep-olla", "sat-pooled"] * 3]
    assert (runs["mode"][0], runs["kept_learning"][1]) == ("shadow", True)
    assert runs["throughput"][1:].min() > 1.5 * runs["throughput"][0]
    assert (satcts.summarize(runs[2:])["ci95"] > 0).all()
    assert len(pd.read_parquet(folder / "results.parquet")) == 8 * 200 * 2
    assert (folder / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_agent_that_the_manual_trains_finds_the_best_beams(tmp_path):
    runs = pd.read_csv(run_page(GYM, tmp_path) / "results/runs.csv").set_index("label")
    assert runs["share"]["scratch.trained:Trained"] > 0.95


@pages_with("toml")
def test_the_scenarios_load(page, tmp_path):
    for _, code in blocks(page, "toml"):
        (path := tmp_path / "scenario.toml").write_text(code)
        assert load_scenario(path).shape().ues


def slow_commands():
    text = "".join(code for page in PAGES for _, code in blocks(page, "shell"))
    lines = (line for line in text.replace("\\\n", "").splitlines() if line.startswith("satcts "))
    return [shlex.split(line, comments=True)[1:] for line in lines]


def test_the_slow_commands_parse():
    commands = slow_commands()
    assert commands
    assert all(build_parser().parse_args(words).command == words[0] for words in commands)


@pages_with("shell")
def test_the_slow_commands_name_files_from_the_root(page):
    words = " ".join(code for _, code in blocks(page, "shell")).split()
    assert "cd" not in words
    for word in words:
        if path := re.search(r"[\w./-]+\.(toml|py|npz|yml)\b", word):
            assert path[0].startswith("scratch/") or (ROOT / path[0]).exists(), word


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text(), re.MULTILINE)
    assert sorted(ROOT / path for path in listed) == PAGES[1:]


def test_the_compose_recipes_write_their_files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(root := root_in(tmp_path))
    for words in slow_commands():
        if words[0] == "compose":
            cli(*words)
    assert {path.name for path in root.glob("scratch/*.yml")} == {"room.yml", "lab.yml"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
