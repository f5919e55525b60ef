"""satcts compose"""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import yaml

from bs_emulator.channels.files.cells import same_id
from bs_emulator.rate_control import check_name
from controller.policies.catalogue import parameters_of
from satcts._cli.common import err, print_notes, scenario_from
from satcts._cli.parser import build_parser
from satcts._compose.mounts import Code, Mount, find_code, under
from satcts._compose.services import Container, Stack, can_build
from satcts._scenario import Scenario, Setup
from shared.errors import InputError, listing, printable

_HEADER = (
    "# Written by satcts compose, which may write it again. Put changes in an override file.\n"
)
_WATCHED_SLOT_MS = 20  # Emulators among themselves go slowly enough to be watched.
_TIMING = "--pace-ms", "--slot-us"


def _keys(args: Namespace) -> list[str]:
    return [f"--set={key}={value}" for key, value in args.set]


class _Lab:
    """Holds what the options say of each station, checked against the scenario."""

    def __init__(self, args: Namespace, scenario: Scenario) -> None:
        self._args, self._scenario = args, scenario
        network = scenario.shape() if scenario.lists_network else self._setup.network
        self.stations = [station.id for station in network.stations]
        self._radios, self._requirements, self._words = (
            self._by_station(option, getattr(args, option))
            for option in ("radio", "requirements", "station_args")
        )
        self.outside = list(self._by_station("outside", [(name, "") for name in args.outside]))
        for name in self.outside:
            if name in self._radios or name in self._requirements or name in self._words:
                raise InputError(f"{name} is --outside, so give its options where you start it")
        self.emulated = [
            n for n in self.stations if n not in self._radios and n not in self.outside
        ]
        self._folders = Path.cwd(), args.scenario.parent

    def _by_station(self, option: str, pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
        known, found = {same_id(name): name for name in self.stations}, dict[str, str]()
        flag = f"--{option.replace('_', '-')}"
        for given, value in pairs:
            if (name := known.get(same_id(given))) is None:
                raise InputError(
                    f"{flag} names {given!r}; the stations are {listing(self.stations)}"
                )
            if name in found:
                raise InputError(f"{flag} names {name} twice")
            found[name] = value
        return found

    @cached_property
    def _setup(self) -> Setup:
        return self._scenario.open()

    def check_emulators(self) -> list[str]:
        """Returns the notes on their channels. A container would only restart, again and again."""
        for name in self.emulated:
            try:
                self._setup.notes(only=name)
            except InputError as error:
                cure = f"if it is a real one, give --radio {name}=FILE.py:Class or --outside {name}"
                raise InputError(f"cannot emulate {name}: {error}; {cure}") from error
        if not self.emulated:
            return []
        self._setup.check_ack_delay()
        if self.emulated == self.stations:
            self._setup.world()
        return self._setup.notes(None if self.emulated == self.stations else self.emulated[0])

    def _container(self, reads_channels: bool) -> Container:
        file, path = self._args.scenario, self._scenario.channels.path
        mounts = [Mount(file.resolve(), f"/scenario/{file.name}")]
        command = [f"--scenario={mounts[0].target}", *_keys(self._args)]
        if path and reads_channels:
            if self._setup.source.needs_tables_extra:
                raise InputError(f"the image cannot read Parquet; save {path} as CSV or xlsx")
            mounts += [under("/channels", each) for each in (path, *self._setup.source.beside)]
            command.append(f"--set=channels.path={mounts[1].target}")
        return Container(command, mounts)

    def _plugins(self, name: str | None, may_be_installed: bool = False) -> list[Code]:
        return [find_code(name, self._folders, may_be_installed)] if name and ":" in name else []

    def controller(self) -> Container:
        settings = self._scenario.network
        if ":" not in (policy := settings.policy):
            parameters_of(policy, settings.parameters.get(policy, {}))  # It checks them.
        container = self._container(reads_channels=not self._scenario.lists_network)
        # Stacks in one folder share a volume, and their scenarios may have other rates or beams.
        container.command.append(f"--state=/state/{self._args.scenario.stem}")
        container.command += ["--record"] * self._args.record
        container.code, container.volumes = self._plugins(policy), {"state": "/state"}
        return container

    def _timing(self, name: str) -> list[str]:
        args, slot_ms = self._args, self._scenario.radio.slot_ms
        if args.slot_us:
            return [f"--slot-us={args.slot_us:g}"]
        if args.pace_ms is not None:
            return [f"--pace-ms={args.pace_ms:g}"]
        if self.emulated == self.stations:
            slot_ms = max(slot_ms, _WATCHED_SLOT_MS / self._scenario.station.hold)
        return [f"--pace-ms={slot_ms:g}"] if name in self.emulated else []

    def station(self, name: str) -> Container:
        container = self._container(reads_channels=name in self.emulated)
        if name in self._requirements:
            container.requirements = file = Path(self._requirements[name]).expanduser()
            if not file.is_file():
                raise InputError(f"--requirements: there is no file {file}")
        may_be_installed, code = name in self._requirements, list[Code]()
        if name in self._radios:
            radio = find_code(self._radios[name], self._folders, may_be_installed)
            # An installed adapter, such as the bridge, finds its files beside the scenario.
            code.append(radio._replace(folder=radio.folder or self._folders[1].resolve()))
            container.command.append(f"--radio={radio.name}")
        try:
            words = shlex.split(self._words.get(name, ""))
        except ValueError as error:
            raise InputError(f"--station-args of {name}: {error}") from error
        if not any(word.startswith(_TIMING) for word in words):
            container.command += self._timing(name)
        container.command += [f"--transport={self._args.transport}", *words]
        own = build_parser().parse_args(["station", "--id=checked", *container.command])
        if own.radio_option and not own.radio:
            raise InputError(f"--radio-option needs --radio {name}=FILE.py:Class")
        rate_control = own.rate_control or self._scenario.station.rate_control
        if rate_control:
            check_name(rate_control)
        container.code = code + self._plugins(rate_control, may_be_installed)
        return container


def _write(stack: Stack, out: Path) -> None:
    text = _HEADER + yaml.safe_dump(
        stack.document(), sort_keys=False, allow_unicode=True, width=999
    )
    if out.exists() and out.stat().st_size and not out.read_bytes().startswith(_HEADER.encode()):
        raise InputError(f"{out} was not written by satcts compose; give another --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")


def _next_steps(args: Namespace, lab: _Lab, stack: Stack) -> list[str]:
    steps = [f"Wrote {args.out}, with the services {listing(stack.services)}."]
    if stack.as_owner:
        steps.append(
            f"To read your private files, {listing(stack.as_owner)} will run as their owner."
        )
    if not can_build():
        steps.append(
            "It uses the image satcts:local, which `docker compose build` makes in a clone."
        )
    token = "SATCTS_TOKEN=… " * stack.needs_token
    steps.append(f"Start it:\n  {token}docker compose -f {shlex.quote(str(args.out))} up")
    for name in lab.outside:
        words = "station", f"--id={name}", f"--controller=http://THIS-HOST:{args.port}"
        command = shlex.join(["satcts", *words, f"--scenario={args.scenario.name}", *_keys(args)])
        steps.append(f"On {name}'s host, with the same token:\n  {token}{command} --radio …")
    return steps


def run(args: Namespace) -> None:
    lab = _Lab(args, scenario_from(Namespace(scenario=args.scenario, set=args.set)))
    notes = lab.check_emulators()
    stack = Stack(args.out.parent.resolve(), needs_token=bool(lab.outside))
    stack.add_controller(lab.controller(), args.port)
    for name in lab.stations:
        if name not in lab.outside:
            stack.add_station(name, lab.station(name))
    _write(stack, args.out)
    print_notes(notes)
    for step in _next_steps(args, lab, stack):
        err.print("\n".join(map(printable, step.split("\n"))), soft_wrap=True)
