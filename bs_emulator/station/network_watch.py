"""Keeps a station's rate control to the network's rates and BLER target, which may change."""

import threading
import time
from contextlib import suppress

import msgspec

from bs_emulator.rate_control.links import Links, LinkSettings
from shared.endpoint import Endpoint
from shared.errors import SatctsError
from shared.http_client import HttpClient

_EVERY_S, _TIMEOUT_S = 1.0, 5.0
_read_settings = msgspec.json.Decoder(LinkSettings).decode


def watch_network(controller: Endpoint, links: Links) -> None:
    """Asks once now, and from then on in the background. The slots' own link reports outages."""
    client = HttpClient(controller, _TIMEOUT_S)

    def ask() -> None:
        with suppress(SatctsError):
            if (settings := client.call(_read_settings, "GET", "/network")) != links.settings:
                links.settings = settings

    def keep_asking() -> None:
        while True:
            time.sleep(_EVERY_S)
            ask()

    ask()
    threading.Thread(target=keep_asking, name="network", daemon=True).start()
