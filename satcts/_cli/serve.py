"""satcts serve"""

import gc
import threading
from argparse import Namespace
from contextlib import closing

from pydantic import ValidationError

from controller.policies import compile_kernels
from controller.slots.layout import Layout
from controller.storage.store import Store
from controller.web.app import create_server
from controller.web.guard import Access, is_loopback
from controller.web.server import listen, url_of
from controller.web.service import Service
from satcts._cli.common import log_events, scenario_from, token
from satcts._cli.stopping import exit_despite_threads, exit_now
from shared.errors import ApiError, InputError, explain
from shared.network import Network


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
    if (
        store
        and (applied := store.recall("scenario"))
        and Network.model_validate_json(applied) == network
    ):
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


def run(args: Namespace) -> None:
    for option, needs in (("durable", "state"), ("policy", "scenario"), ("tls_key", "tls_cert")):
        if getattr(args, option) and not getattr(args, needs):
            raise InputError(f"--{option} needs --{needs}".replace("_", "-"))
    access = _access(args)
    network = scenario_from(args).shape() if args.scenario else None
    log_events()
    threads = threading.enumerate()
    with (
        listen(args.host, args.port) as listener,
        closing(Service(Store(args.state, args.durable) if args.state else None)) as service,
    ):
        server = create_server(service, access, args.tls_cert, args.tls_key)
        if network:
            _adopt(service, network)
        elif not service.ledger.state.configured:
            compile_kernels("sat-cts")
        gc.freeze()  # A full collection over the libraries' objects would take many slots.
        with server.capture_signals():  # Whoever reads this line may stop it at once.
            print(f"satcts is at {url_of(listener, tls=bool(args.tls_cert))}", flush=True)
            server.run_on(listener)
    if service.left_a_step_running:
        exit_now(0)
    exit_despite_threads(0, threads)  # A plug-in's.
