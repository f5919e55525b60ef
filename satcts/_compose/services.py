"""Makes the services. Each is spelt out in full, so that an override file can change any of it."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from satcts._compose.mounts import Code, Mount, outermost, under

Service = dict[str, Any]

CONTROLLER = "controller"
_CHECKOUT = Path(__file__).resolve().parents[2]
_ASK_HEALTH = (
    "import urllib.request as r; "
    "r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/healthz', timeout=3)"
)
_PIP_SETTINGS = "PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL", "PIP_TRUSTED_HOST"


def can_build() -> bool:
    """Says whether this satcts runs from a checkout, from which Compose can build the image."""
    return (_CHECKOUT / "Dockerfile").is_file()


def service_name(station: str, taken: Collection[str]) -> str:
    """A station's id may be any text, but a service's name is also a host's."""
    plain = re.sub(r"[^a-z0-9]+", "-", station.lower())[:40].strip("-")
    name = plain if plain[:1].isalpha() else f"station-{plain}".rstrip("-")
    names = (name, *(f"{name}-{number}" for number in range(2, len(taken) + 3)))
    return next(each for each in names if each not in taken)


def _literal(value: Any) -> Any:
    """Compose reads $ as the start of a variable."""
    if isinstance(value, dict):
        return {key: _literal(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_literal(each) for each in value]
    return value.replace("$", "$$") if isinstance(value, str) else value


@dataclass
class Container:
    """It is a satcts command, with the files that it needs."""

    command: list[str]
    mounts: list[Mount]
    code: Sequence[Code] = ()  # The first one's folder is the working folder.
    requirements: Path | None = None
    volumes: dict[str, str] = field(default_factory=dict)  # by name: where it is mounted


@dataclass
class Stack:
    folder: Path  # of the Compose file
    needs_token: bool
    services: dict[str, Service] = field(default_factory=dict)
    volumes: list[str] = field(default_factory=list)
    as_owner: list[str] = field(default_factory=list)  # services that need their files' owner

    def _add(self, name: str, container: Container) -> Service:
        folders = dict.fromkeys(code.folder for code in container.code if code.folder)
        code = [Mount(folder, f"/code/{number}") for number, folder in enumerate(folders, 1)]
        mounts, own, environment = [*container.mounts, *code], Service(), dict[str, str | None]()
        if code:
            own["working_dir"] = code[0].target
        if code[1:]:
            environment["PYTHONPATH"] = ":".join(mount.target for mount in code[1:])
        if file := container.requirements:
            # Its folder may hold wheels, or other files that it names.
            mounts.append(folder := under("/requirements", file.resolve().parent))
            own["entrypoint"] = ["with-packages", f"{folder.target}/{file.resolve().name}"]
            container.volumes[f"{name}-packages"] = "/packages"
            environment |= dict.fromkeys(_PIP_SETTINGS)
        if private := [mount.source.stat() for mount in mounts if mount.is_private]:
            own["user"] = f"{private[0].st_uid}:{private[0].st_gid}"
            self.as_owner.append(name)
        volumes: list[Any] = [f"{volume}:{place}" for volume, place in container.volumes.items()]
        self.volumes += container.volumes
        own["command"] = container.command
        own["volumes"] = volumes + [mount.spelt(self.folder) for mount in outermost(mounts)]
        missing = "?the port is published, so set SATCTS_TOKEN" if self.needs_token else "-"
        self.services[name] = service = {
            "image": "${SATCTS_IMAGE:-satcts:local}",
            "pull_policy": "never",
            **_literal(own),
            "environment": {"SATCTS_TOKEN": f"${{SATCTS_TOKEN:{missing}}}"} | environment,
            "restart": "unless-stopped",
            "cap_drop": ["ALL"],
            "security_opt": ["no-new-privileges:true"],
        }
        return service

    def add_controller(self, container: Container, port: int) -> None:
        access = [] if self.needs_token else ["--allow-no-token", f"--allow-host={CONTROLLER}"]
        container.command[:0] = ["serve", "--host=0.0.0.0", *access]
        service = self._add(CONTROLLER, container)
        address = "" if self.needs_token else "127.0.0.1:"
        service["ports"] = [f"{address}${{SATCTS_PORT:-{port}}}:8000"]
        timing = {"interval": "10s", "timeout": "5s", "start_period": "60s"}
        service["healthcheck"] = {"test": ["CMD", "python", "-Ic", _ASK_HEALTH]} | timing
        if can_build():
            base = {"BASE_IMAGE": "${SATCTS_BASE_IMAGE:-python:3.12-slim}"}
            service["build"] = {"context": _literal(os.fspath(_CHECKOUT)), "args": base}
            del service["pull_policy"]

    def add_station(self, station: str, container: Container) -> None:
        container.command[:0] = (
            "station",
            f"--id={station}",
            f"--controller=http://{CONTROLLER}:8000",
        )
        self._add(service_name(station, self.services), container)

    def document(self) -> dict[str, Any]:
        return {"services": self.services, "volumes": dict.fromkeys(self.volumes)}
