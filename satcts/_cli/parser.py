"""Every command's options and help."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

_CONTROLLER = "http://127.0.0.1:8000"
_POLICIES = "sat-cts, sat-cts-strict, sat-cts-w, cts, cucb, sat-pooled, sweep-olla or module:Class"
OPT_IN_BENCH_PARTS = ("scale", "sites", "reproduce", "gym")
BENCH_PARTS = (
    *("decision", "rate", "rest", "stream", "record", "clock", "hold", "trip", "crowd"),
    *("start", "regret", "page", *OPT_IN_BENCH_PARTS),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # It takes longer than all the rest of --help.

        print(f"satcts {version('satcts')}")
        parser.exit()


def _number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (low <= value <= high and math.isfinite(value)):
            bounds = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            whole = "whole " * (kind is int)
            raise argparse.ArgumentTypeError(f"{text!r} is not a {whole}number {bounds}")
        return value

    return parse


def _list_of(item: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [item(part) for part in text.split(",")]


def _option(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def _target(text: str) -> Any:
    return "none" if text.lower() == "none" else _number(float, 0)(text)


def _last_slot(text: str) -> tuple[int, bool]:
    """Returns the number, and whether it counts from the present slot."""
    return _count(text), text.startswith("+")


def _run(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


_count, _port = _number(int, 1), _number(int, 0, 65535)
_PAIRS: dict[str, Any] = {"type": _option, "action": "append", "default": []}


def _add_keys(parser: argparse.ArgumentParser) -> None:
    about = "any scenario key, as in radio.power_dbm=30, or a parameter, as in POLICY.NAME=2"
    parser.add_argument("--set", metavar="KEY=VALUE", **_PAIRS, help=f"{about}; may be repeated")


def _add_sweep(parser: argparse.ArgumentParser) -> None:
    about = "run everything for each of these values of a key of --set; may be repeated"
    parser.add_argument("--sweep", metavar="KEY=A,B,…", **_PAIRS, help=about)


def _add_runs(parser: argparse.ArgumentParser) -> None:
    about = "only the recorded run of this number, or those of this label; may be repeated"
    parser.add_argument("--run", type=_run, action="append", default=[], metavar="R", help=about)


def _add_scenario(parser: argparse.ArgumentParser, path_is_positional: bool = False) -> None:
    add = parser.add_argument_group("scenario and channels").add_argument
    add("--scenario", type=Path, metavar="FILE", help="a TOML scenario; options override it")
    about = "a folder or file of channels (default: the bundled city)"
    if path_is_positional:
        add("channels", type=Path, nargs="?", metavar="PATH", help=about)
    else:
        add("--channels", type=Path, metavar="PATH", help=about)
    add("--ues", type=_count, metavar="N", help="use the first N UEs")
    add("--ue-indices", type=_list_of(_count), metavar="I,J,…", help="use these UEs, from 1")
    position = _list_of(_number(float, -1e12, 1e12))
    add("--near", type=position, action="append", metavar="X,Y", help="add the UE nearest here")
    add("--stations", type=_list_of(_count), metavar="I,J,…", help="use these stations, from 1")
    add("--paths", type=_count, metavar="N", help="keep each link's N strongest paths")
    add("--variable", metavar="NAME", help="which array, columns or sectors, if there are several")
    about = "the array's, from: time, ue, station, beam, antenna, rx_antenna, subcarrier, path"
    add("--axes", metavar="A,B,C", help=about)
    about = "of a planar array's antennas: rows as in DeepMIMO, or columns as in Sionna"
    add("--antenna-order", type=str.lower, choices=("rows", "columns"), help=about)
    add("--run", type=_run, metavar="R", help="of a recorded state: this run's number or label")
    about = "of powers by beam; db and linear are SNRs"
    add("--unit", type=str.lower, choices=("db", "dbm", "linear"), help=about)
    add("--offset-db", type=_number(float, -500, 500), metavar="DB", help="add this to every SNR")
    about = "or add what gives the median best beam this SNR"
    add("--median-snr-db", type=_number(float, -100, 100), metavar="DB", help=about)
    about = "a step's length (default: as a log was recorded, else 100)"
    add("--slots-per-sweep", type=_count, metavar="N", help=about)
    about = "default: jitter, and none for measured powers"
    add("--fading", type=str.lower, choices=("jitter", "gaussian", "none"), help=about)
    _add_keys(parser)
    _add_tables(parser)


def _add_tables(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tables of measurements").add_argument
    about = (
        "which columns hold the time, ue, station, beam, rx_beam and value, by name or by number "
        "from 1, as in time=Timestamp,station=PCI,value=SINR"
    )
    add("--columns", type=_roles, action="extend", metavar="ROLE=COLUMN,…", help=about)
    about = "the times' unit (days, min, s, ms, us, ns, slot), or a pattern such as %%H:%%M:%%S.%%f"
    add("--time-format", metavar="FORMAT", help=about)
    add("--no-value", action="append", metavar="MARK", help="what the tool writes for no value")
    about = "read only the rows in which that column has that text"
    add("--where", type=_condition, action="append", metavar="COLUMN=TEXT", help=about)
    add("--sheet", metavar="NAME", help="of a workbook (default: the first)")
    choices = "station", "ue", "sweep", "part"
    add("--each-file", type=str.lower, choices=choices, help="what each table in a folder holds")


def _condition(text: str) -> tuple[str, str]:
    name, value = map(str.strip, _option(text))
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} has no name before the =")
    return name, value


def _roles(text: str) -> list[tuple[str, str]]:
    """A column's name may have commas."""
    pairs = map(_condition, re.split(r",(?=\s*[\w-]+\s*=)", text))
    return [(role.lower().replace("-", "_"), name) for role, name in pairs]


def _add_target(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", type=_target, metavar="X", help="throughput per UE, or none (default: 8)")
    add("--seed", type=_number(int, 0), metavar="S", help="of the policy and the fading")


def _add_workers(parser: argparse.ArgumentParser, runs: int = 5) -> None:
    add = parser.add_argument
    add("--slots", type=_count, metavar="N", help="slots in a run (default: 10000)")
    add("--runs", type=_count, metavar="N", help=f"runs of each policy (default: {runs})")
    add("--jobs", type=_count, metavar="N", help="processes (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="send the runs to this Dask cluster")
    add("--fresh", action="store_true", help="make every run again, even if its result is saved")


def _add_controller(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--controller", default=_CONTROLLER, metavar="URL", help=f"default: {_CONTROLLER}")
    add("--ca-file", type=Path, metavar="FILE", help="certificates to trust for https")


def _add_link(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--transport", choices=("rest", "stream"), default="rest", help="default: rest")
    timing = parser.add_mutually_exclusive_group().add_argument
    timing("--pace-ms", type=_number(float, 0, 1e6), metavar="MS", help="least time per slot")
    timing("--slot-us", type=_number(float, 1, 1e9), metavar="US", help="run on a fixed slot clock")


def _add_hold(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "keep each assignment for N transmissions, and report their counts"
    add("--hold", type=_number(int, 1, 100_000), metavar="N", help=about)
    about = "let the station pick each transmission's rate: bayes, olla, module:Class or none"
    add("--rate-control", metavar="NAME", help=about)


def _add_radio_options(parser: argparse.ArgumentParser) -> None:
    about = "a keyword for the radio's constructor; may be repeated"
    parser.add_argument("--radio-option", metavar="NAME=VALUE", **_PAIRS, help=about)
    about = "how long the radio's close() may take after a signal (default: 4)"
    settings: dict[str, Any] = {"type": _number(float, 0.1, 3600), "default": 4.0, "help": about}
    parser.add_argument("--stop-timeout-s", metavar="S", **settings)


def _add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead")


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--policy", metavar="P", help=_POLICIES)
    add("--port", type=_port, default=8000, metavar="P", help="default: 8000; 0 picks a free one")
    add("--slots", type=_count, metavar="N", help="stop after slot N")
    add("--trace", type=Path, metavar="FILE", help="write every assignment to this CSV file")
    for add_group in (_add_target, _add_link, _add_json, _add_scenario):
        add_group(parser)


def _serve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", metavar="H", help="default: 127.0.0.1")
    add("--port", type=_port, default=8000, metavar="P", help="default: 8000; 0 picks a free one")
    add("--state", type=Path, metavar="DIR", help="keep what is learned in this folder")
    add("--durable", action="store_true", help="lose nothing in a power cut: sync every answer")
    add("--record", action="store_true", help="with --state: keep every slot's results and reports")
    about = "beyond this size the record's oldest slots go (default: 2000)"
    add("--record-limit-mb", type=_number(float, 0.001, 1e9), metavar="MB", help=about)
    add("--label", metavar="TEXT", help="name the run; a new label starts a new run")
    add("--scenario", type=Path, metavar="FILE", help="take the network's shape from this file")
    add("--policy", metavar="P", help=f"instead of the scenario's: {_POLICIES}")
    add("--allow-no-token", action="store_true", help="listen beyond loopback with no SATCTS_TOKEN")
    add("--allow-host", action="append", default=[], metavar="NAME", help="accept this Host too")
    add("--tls-cert", type=Path, metavar="FILE", help="serve https with this PEM certificate")
    add("--tls-key", type=Path, metavar="FILE", help="the certificate's private key")
    _add_keys(parser)


def _station(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--id", required=True, help="this station's id in the network")
    add("--radio", metavar="module:Class", help="your adapter (default: the emulator)")
    about = "stop after the controller's slot N, or with +N after N more"
    add("--slots", type=_last_slot, metavar="[+]N", help=about)
    _add_hold(parser)
    about = "with --hold: ignore the first S after a change of beam"
    add("--settle", type=_number(int, 0), default=0, metavar="S", help=about)
    about = "with --slot-us 1000 or less: do not ask for real-time priority"
    add("--no-realtime", action="store_true", help=about)
    # A supervised station reads its scenario from standard input, and ends when that closes.
    add("--supervised", action="store_true", help=argparse.SUPPRESS)
    for add_group in (_add_radio_options, _add_controller, _add_link, _add_scenario):
        add_group(parser)


def _compose(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scenario", type=Path, required=True, metavar="FILE", help="a TOML scenario")
    add("--out", type=Path, required=True, metavar="FILE", help="the Compose file to write")
    add("--port", type=_number(int, 1, 65535), default=8000, metavar="P", help="default: 8000")
    add("--record", action="store_true", help="keep every slot's results and reports")
    _add_link(parser)
    _add_keys(parser)
    about = "each may be repeated; a station that none names is emulated"
    add = parser.add_argument_group("stations", about).add_argument
    about = "run this adapter in the station's container; module:Class works too"
    add("--radio", metavar="ID=FILE.py:Class", **_PAIRS, help=about)
    add("--requirements", metavar="ID=FILE", **_PAIRS, help="have pip install these packages there")
    add("--station-args", metavar="ID=OPTIONS", **_PAIRS, help="more options of satcts station")
    about = "it runs on another host, so publish the port, with SATCTS_TOKEN"
    add("--outside", action="append", default=[], metavar="ID", help=about)


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = f"{_POLICIES}; repeat it (default: all that fit)"
    add("--policy", action="append", metavar="P", help=about)
    add("--out", type=Path, metavar="DIR", help="write tables and figures here")
    _add_hold(parser)
    for add_group in (_add_sweep, _add_target, _add_workers, _add_json, _add_scenario):
        add_group(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "repeat it (default: sat-cts and sat-pooled); sweep-olla always runs"
    add("--policy", action="append", metavar="P", help=about)
    _add_hold(parser)
    about = "where the picture and the runs go (default: results)"
    add("--out", type=Path, default=Path("results"), metavar="DIR", help=about)
    _add_workers(parser, runs=3)
    for add_group in (_add_sweep, _add_target, _add_json, _add_scenario):
        add_group(parser)


def _reproduce(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--quick", action="store_true", help="short runs, to see the report's form")
    for add_group in (_add_target, _add_workers, _add_scenario):
        add_group(parser)


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the SNR map as .png or .pdf")
    _add_json(parser)
    _add_scenario(parser, path_is_positional=True)


def _check_radio(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("radio", metavar="module:Class", help="the adapter; it will transmit on random beams")
    add("--id", help="the station to be (default: the first)")
    add("--scenario", type=Path, metavar="FILE", help="take UEs, beams and rates from this file")
    add("--slots", type=_count, default=1100, metavar="N", help="default: 1100, past a frame wrap")
    _add_radio_options(parser)


def _status(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ue", metavar="ID", help="this UE's history and beams, and how it does")
    _add_controller(parser)
    _add_json(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state", type=Path, required=True, metavar="DIR", help="a state folder")
    about = "a .csv or .parquet file (default: CSV on standard output)"
    parser.add_argument("--out", type=Path, metavar="FILE", help=about)
    tables = "counts ues needs measurements serving runs results decisions reports ue_changes"
    about = "default: counts; the last five need serve --record"
    parser.add_argument("--table", choices=tables.split(), default="counts", help=about)
    _add_runs(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "a recorded state folder; repeat it to set several side by side"
    add("--state", type=Path, action="append", required=True, metavar="DIR", help=about)
    add("--out", type=Path, default=Path("report"), metavar="DIR", help="default: report")
    _add_runs(parser)


def _bench(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "repeat it (default: all but scale, sites, reproduce and gym)"
    add("--only", action="append", choices=BENCH_PARTS, help=about)
    add("--against", metavar="PROGRAM", help="another installation's satcts, to measure by turns")
    add("--quick", action="store_true", help="fewer slots, rougher figures")
    add("--channels", type=Path, metavar="PATH", help="default: the bundled city")
    _add_json(parser)


_COMMANDS = {
    "demo": (_demo, "Run a controller and its emulated stations here.", "--slots 10000"),
    "serve": (_serve, "Run the controller. Its token is SATCTS_TOKEN.", "--state state"),
    "station": (_station, "Run one base station, emulated or real.", "--id bs1 --radio my:Radio"),
    "compose": (_compose, "Write a Compose file for a lab.", "--scenario lab.toml --out lab.yml"),
    "status": (_status, "Show how a running controller is doing.", f"--controller {_CONTROLLER}"),
    "export": (_export, "Write a state folder's tables as CSV or Parquet.", "--state state"),
    "report": (_report, "Set recorded runs side by side, UE by UE.", "--state state"),
    "check-radio": (_check_radio, "Say what a radio adapter gets wrong.", "my:Radio"),
    "inspect": (_inspect, "Say what a channel file holds.", "sweep.csv --out snr.png"),
    "simulate": (_simulate, "Give policies' regret on the same channels.", "--policy cts --runs 3"),
    "compare": (_compare, "Set policies against 5G's sweeps with OLLA.", "--channels trace.npz"),
    "reproduce": (_reproduce, "Run the paper's experiments into one report.", "--quick"),
    "bench": (_bench, "Measure speed beside plain baselines.", "--only decision"),
}


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: a later option must not change what an existing script means.
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "A beam and rate controller for mmWave networks that learns from ACK/NACK alone."
    parser = _Parser("satcts", description=about, epilog="example:\n  satcts demo", **style)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (add_options, about, example) in _COMMANDS.items():
        epilog = f"example:\n  satcts {name} {example}"
        add_options(
            commands.add_parser(name, help=about, description=about, epilog=epilog, **style)
        )
    return parser
