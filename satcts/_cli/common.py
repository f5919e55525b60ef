"""What several commands share: the scenario that their options describe, and terminal output."""

import logging
import os
from argparse import Namespace
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from bs_emulator.settings import Channels
from satcts._scenario import Scenario, Setup
from satcts._scenario_file import load_scenario, parsed_value, with_keys
from shared.endpoint import auth_headers
from shared.errors import printable


def _console(stderr: bool) -> Console:
    # Ids and paths are users' text, so nothing is read as markup.
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    return console


out, err = _console(stderr=False), _console(stderr=True)


def token() -> str | None:
    value = os.environ.get("SATCTS_TOKEN") or None
    auth_headers(value)  # Refuses one that no client could send.
    return value


def log_events() -> None:
    logging.getLogger("satcts").setLevel(logging.INFO)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        err.print(f"Note: {printable(note)}", soft_wrap=True)


def scenario_from(args: Namespace) -> Scenario:
    given = vars(args)
    scenario = load_scenario(args.scenario) if given.get("scenario") else Scenario()
    if given.get("scenario") and not scenario.model_fields_set:
        print_notes([f"The scenario {args.scenario} is empty, so every default applies."])
    policy, keys = given.get("policy"), given.get("set", ())
    scenario = with_keys(scenario, {key: parsed_value(text) for key, text in keys})
    roles = given.get("columns") or ()
    scenario = with_keys(scenario, {f"channels.columns.{role}": name for role, name in roles})
    return scenario.changed(
        channels={key: given.get(key) for key in Channels.model_fields}
        | {
            "path": given.get("channels"),
            "columns": None,
            "where": dict(given.get("where") or ()) or None,
        },
        radio={"fading": given.get("fading")},
        station={"hold": given.get("hold"), "rate_control": given.get("rate_control")},
        network={
            "target": given.get("target"),
            "seed": given.get("seed"),
            "policy": policy if isinstance(policy, str) else None,
        },
    )


def open_setup(args: Namespace) -> Setup:
    setup = scenario_from(args).open()
    print_notes(setup.notes())
    return setup


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False, header_style="bold")
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*("–" if cell is None else str(cell) for cell in row))
    out.print(table)


def figure(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)


def progress_bar(auto_refresh: bool = True) -> Progress:
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    text = TextColumn("{task.description}", markup=False)
    return Progress(*columns, text, console=err, auto_refresh=auto_refresh, redirect_stdout=False)


def reachability(optimum: float, target: float | None, when: str = "in the first slot") -> str:
    """`when` matters, as g* changes with the channels."""
    if target is None:
        return f"There is no target: g* = {optimum:.4f} {when}."
    verdict = "reachable" if optimum >= target else "out of reach"
    return f"The target {target:g} is {verdict}: g* = {optimum:.4f} {when}."
