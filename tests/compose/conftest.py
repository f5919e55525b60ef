"""Builds the users' Dockerfile. Where no base image can be pulled, it makes a stand-in."""

import os
import shutil
import sys
from contextlib import contextmanager

import pytest
from packaging.requirements import Requirement

from satcts import Status, UnreachableError
from tests.support import ROOT, free_port, run

BASE, STAND_IN, STAND_IN_PYTHON = "python:3.12-slim", "satcts-stand-in:bookworm", "3.11"


def succeeds(*command):
    return run(*command, check=False).returncode == 0


def make_stand_in(folder):
    include = "--include=python3,python3-venv"
    run("debootstrap", "--variant=minbase", include, "bookworm", folder / "root", timeout=900)
    run("tar", "-C", folder / "root", "--exclude=*.deb", "-cf", folder / "root.tar", ".")
    run("docker", "import", "-c", f"ENV PATH={os.defpath}:/usr/sbin", folder / "root.tar", STAND_IN)


def download_wheels(checkout):
    python = {"python_version": STAND_IN_PYTHON, "python_full_version": f"{STAND_IN_PYTHON}.2"}
    pins = [Requirement(line) for line in (checkout / "constraints.txt").read_text().splitlines()]
    wanted = [f"{p.name}{p.specifier}" for p in pins if not p.marker or p.marker.evaluate(python)]
    (checkout / "pins.txt").write_text("\n".join(wanted))
    options = "--only-binary=:all:", f"--python-version={STAND_IN_PYTHON}", "-c", "pins.txt"
    pip = sys.executable, "-m", "pip", "download", "--dest=wheels", *options
    run(*pip, ".[edgeric]", "hatchling", cwd=checkout, timeout=900)


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """As a clone made under umask 077 is."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in run("git", "ls-files", "-co", "--exclude-standard").stdout.splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    run("chmod", "-R", "go=", folder)
    return folder


def compose_tools():
    """Every Compose that is here, by version. SATCTS_TEST_COMPOSE names one more."""
    tools = {}
    for tool in (
        ["docker", "compose"],
        ["docker-compose"],
        [os.environ.get("SATCTS_TEST_COMPOSE")],
    ):
        if tool[0] and shutil.which(tool[0]):
            answer = run(*tool, "version", "--short", check=False)
            if answer.returncode == 0:
                tools.setdefault(answer.stdout.strip(), tool)
    return [pytest.param(tool, id=version) for version, tool in tools.items()] or [
        ["docker-compose"]
    ]


def status_or_empty(client):
    try:
        return client.status()
    except UnreachableError:
        return Status()


class Stack:
    def __init__(self, tool, checkout, base, kind="demo"):
        self.tool, self.checkout, self.base = tool, checkout, base
        self.name, self.port = f"satcts{kind}{os.getpid()}", free_port()
        self.image, self.url = f"satctstest{os.getpid()}:local", f"http://127.0.0.1:{self.port}"
        self.env = {
            "SATCTS_BASE_IMAGE": base,
            "SATCTS_PORT": str(self.port),
            "SATCTS_IMAGE": self.image,
        }

    def call(self, *words, check=True, **env):
        command = *self.tool, "-p", self.name, *words
        return run(*command, cwd=self.checkout, timeout=1500, check=check, **self.env | env)

    def compose(self, *words, **env):
        return self.call(*words, **env).stdout.strip()

    @contextmanager
    def running(self):
        try:
            self.compose("up", "-d")
            yield self
        finally:
            print(self.compose("logs", "--tail=30"))
            self.compose("down", "-v")

    def inspect(self, service, field):
        container = self.compose("ps", "-a", "-q", service)
        return run("docker", "inspect", "-f", f"{{{{{field}}}}}", container).stdout.strip()


@pytest.fixture(scope="session")
def base(checkout, tmp_path_factory):
    base = BASE
    if not (succeeds("docker", "image", "inspect", BASE) or succeeds("docker", "pull", BASE)):
        base = STAND_IN
        if not succeeds("docker", "image", "inspect", STAND_IN):
            make_stand_in(tmp_path_factory.mktemp("stand-in"))
        download_wheels(checkout)
    return base


@pytest.fixture(scope="session", params=compose_tools())
def stack(request, checkout, base):
    stack = Stack(request.param, checkout, base)
    try:
        with stack.running():
            yield stack
    finally:
        succeeds("docker", "rmi", stack.image)
