"""satcts serve"""

import asyncio
import gc
import socket
import threading
from argparse import Namespace
from contextlib import closing
from functools import partial

import uvloop
from pydantic import ValidationError

from controller.ledger.layout import Layout
from controller.ledger.rules import VERSION
from controller.policies.compiling import compiling, load_if_cached
from controller.storage.store import Store
from controller.web.app import create_server
from controller.web.guard import Access, is_loopback
from controller.web.server import Server, listen, url_of
from controller.web.service import Service
from satcts._cli.common import log_events, scenario_from, token
from satcts._cli.dispatch import loading_libraries
from satcts._cli.stopping import exit_despite_threads, exit_now
from shared.errors import ApiError, InputError, explain
from shared.network import Network
from shared.plugins import load_callable
from shared.runs import NewRun

_RECORD_LIMIT_MB = 2000
_NEEDS = {"durable": "state", "record": "state", "record_limit_mb": "record", "tls_key": "tls_cert"}
_NEEDS |= {"policy": "scenario", "set": "scenario"}


def _access(args: Namespace) -> Access:
    exposed = not is_loopback(args.host)
    if exposed and not token() and not args.allow_no_token:
        raise InputError(
            f"anyone who can reach {args.host} could steer the radios; "
            "set SATCTS_TOKEN, or pass --allow-no-token"
        )
    return Access(token(), [name.lower() for name in [args.host, *args.allow_host]], exposed)


def _adopt(service: Service, network: Network) -> None:
    """A scenario applies only when it has changed, so changes made over REST outlive a restart.

    UEs that have joined stay even then.
    """
    store, text = service.store, network.model_dump_json()
    applied = store.recall("scenario") if store else None
    if applied and Network.model_validate_json(applied) == network:
        return
    try:
        joined = service.ledger.state.roster.joined
        service.ledger.configure(Layout(network, 0).network_with(joined))
    except ValidationError as error:
        raise InputError(f"with the UEs that have joined: {explain(error)}") from error
    except ApiError as error:
        if error.code != "would_discard_learning":
            raise
        raise InputError(
            "the scenario has other rates or beams than the stored network; use another --state "
            "folder, or start without --scenario and send PUT /network?discard_learning=true"
        ) from error
    service.save()
    if store:
        store.remember("scenario", text)


def _name_run(service: Service, label: str | None) -> None:
    """A run goes on through a restart, unless the version or --label has changed."""
    state, store = service.ledger.state, service.store
    if store and label == store.recall("label"):
        label = None
    if label or (state.configured and state.run.version != VERSION):
        service.ledger.begin_run(label)
        service.save()
    if store and label:
        store.remember("label", label)


def _set_up(service: Service, network: Network | None, label: str | None) -> None:
    if network:
        _adopt(service, network)
    _name_run(service, label)
    gc.freeze()  # A full collection over the libraries' objects would take many slots.


async def _serve(
    args: Namespace, network: Network | None, service: Service, server: Server, on: socket.socket
) -> None:
    """It answers from the first, but gives its address only once its status can be read."""
    record_bytes = args.record * 1e6 * (args.record_limit_mb or _RECORD_LIMIT_MB)
    open_store = partial(Store, args.state, args.durable, record_bytes) if args.state else None
    set_up = partial(_set_up, service, network, args.label)
    starting = asyncio.create_task(service.start(open_store, set_up))
    serving = asyncio.create_task(server.serve([on]))
    try:
        while True:
            await asyncio.wait([starting], timeout=0.05)
            if starting.done() or not service.startup.hides_figures:
                break
        if not (starting.done() and starting.exception()):
            print(f"satcts is at {url_of(on, tls=bool(args.tls_cert))}", flush=True)
        await starting
    except BaseException:
        stopped, server.should_exit = server.should_exit, True
        if not stopped:
            raise
    finally:
        await serving


def run(args: Namespace) -> None:
    for option, needs in _NEEDS.items():
        if getattr(args, option) and not getattr(args, needs):
            raise InputError(f"--{option} needs --{needs}".replace("_", "-"))
    try:
        NewRun(label=args.label)
    except ValidationError as error:
        raise InputError(f"--{explain(error)}") from error
    access = _access(args)
    network = scenario_from(args).shape() if args.scenario else None
    log_events()
    threads = threading.enumerate()
    if network and ":" in network.policy:
        load_callable(network.policy)  # It may set signal handlers, as only this thread can.
    with loading_libraries():  # Numba is slow to load its first.
        load_if_cached(network.policy if network else "sat-cts")
    with listen(args.host, args.port) as listener, closing(Service()) as service:
        server = create_server(service, access, args.tls_cert, args.tls_key)
        with server.capture_signals():  # Whoever reads the address may stop it at once.
            uvloop.run(_serve(args, network, service, server, listener))
    if service.left_a_step_running or compiling():
        exit_now(0)
    exit_despite_threads(0, threads)  # A plug-in's.
