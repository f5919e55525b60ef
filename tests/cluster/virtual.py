"""The real ledger, station loop and links on a virtual clock, with no sockets.

Each thread of the real system is a greenlet here, so minutes of hangs take milliseconds and a
run repeats exactly.
"""

import heapq
import itertools
import random
from collections import deque
from queue import Empty
from types import SimpleNamespace

from greenlet import getcurrent, greenlet
from pydantic_core import from_json

from bs_emulator.station import link, loop, rest_link, stream_link
from bs_emulator.station.hold import Hold
from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.web.feed import Feed
from controller.web.waiting import WaitingRoom
from controller.web.wire import parse_feedback, parse_frame
from satcts import Report, UnreachableError
from shared.bodies import encode
from tests.support import from_snapshot

TRIP_S = 0.001


class Time:
    def __init__(self):
        self.now, self._main, self._order = 0.0, getcurrent(), itertools.count()
        self._timers, self._waiters, self.tasks = [], {}, []

    def monotonic(self):
        return self.now

    def at(self, when, action):
        heapq.heappush(self._timers, (when, next(self._order), action))

    def start(self, work):
        self.tasks.append(task := greenlet(work, self._main))
        task.owner = getattr(getcurrent(), "owner", None)
        self._waiters[task] = lambda: True
        return task

    def wait(self, ready, timeout_s=None):
        until = None if timeout_s is None else self.now + timeout_s + 1e-6
        if until:
            self.at(until, lambda: None)
        self._waiters[getcurrent()] = lambda: ready() or (until and self.now >= until)
        self._main.switch()
        return ready()

    def sleep(self, seconds):
        self.wait(lambda: False, seconds)

    def kill(self, tasks):
        for task in tasks:
            self._waiters.pop(task, None)
            task.throw()

    def run(self, seconds, settle):
        end = self.now + seconds
        while True:
            settle()
            ready = [
                task
                for task, is_ready in self._waiters.items()
                if is_ready() and not (task.owner and task.owner.frozen_until > self.now)
            ]
            for task in ready:
                del self._waiters[task]
                task.switch()
            if not ready:
                if not self._timers or self._timers[0][0] > end:
                    self.now = end
                    return
                self.now, _, action = heapq.heappop(self._timers)
                action()


class Queue:
    def __init__(self, time):
        self._time, self._items = time, deque()
        self.put = self._items.append

    def get(self, timeout=None):
        if not self._time.wait(lambda: self._items, timeout):
            raise Empty
        return self._items.popleft()


class Wire:
    """One connection, in order each way. A stall holds up what is sent; it loses nothing."""

    def __init__(self, cluster):
        self.cluster, self.time, self.station = cluster, cluster.time, getcurrent().owner
        self.inbox, self.open, self._last = deque(), True, {}
        if cluster.ledger is None:
            raise UnreachableError("refused")

    def _carry(self, way, action):
        start = max(self.time.now, self.station.stalled_until)
        self._last[way] = max(start + self.station.delay_s, self._last.get(way, 0))
        self.time.at(self._last[way], lambda: self.open and action())

    def to_controller(self, action):
        self._carry("up", action)

    def to_station(self, message):
        self._carry("down", lambda: self.inbox.append(message))

    def take(self, timeout_s):
        self.time.wait(lambda: self.inbox or not self.open, timeout_s)
        if not (self.inbox or self.open):
            raise UnreachableError("closed")
        return [self.inbox.popleft() for _ in range(len(self.inbox))]

    def close(self):
        self.open = False


class Socket(Wire):
    def __init__(self, cluster, query):
        super().__init__(cluster)
        from_slot = int(query.get("from_slot", 0)) or None
        self._feed = Feed(cluster.ledger, query["station"], from_slot, cluster.time.monotonic)
        self.receive, self._connected = self.take, False
        self.to_controller(lambda: setattr(self, "_connected", True))
        cluster.wires.append(self)

    def send(self, frame):
        self.to_controller(lambda: self.to_station(encode(self._feed.take(parse_frame(frame)))))

    def serve(self):
        done = not self._connected
        while not done:
            done = self._feed.add_new_slots(answers := [])
            if answers:
                self.to_station(encode(answers))


class Request(Wire):
    def __init__(self, cluster, station, feedback, from_slot):
        super().__init__(cluster)
        self._name, self._ask, self._receipt = station, None, {}
        self.to_controller(lambda: self._arrive(feedback, from_slot))
        cluster.wires.append(self)

    def _arrive(self, feedback, from_slot):
        ledger = self.cluster.ledger
        try:
            self._receipt = ledger.report(feedback, self) if feedback else {}
        except link.ApiError as error:
            return self.to_station(error)
        if feedback and not from_slot:
            return self.to_station(self._receipt)
        ledger.hear_from(self._name)
        room = WaitingRoom(SimpleNamespace(ledger=ledger))
        self._ask = room._asker(self._name, from_slot or ledger.place_of(self._name), True)

    def serve(self):
        if self._ask and (found := self._ask()):
            self._ask = None
            self.to_station({**self._receipt, "next": found} if self._receipt else found)

    def reply(self):
        replies = self.take(rest_link._TIMEOUT_S)
        self.close()
        if not replies or isinstance(replies[0], Exception):
            raise (replies or [UnreachableError("timed out")])[0]
        return replies[0]


class Station:
    """A process, its radio and its cable."""

    def __init__(self, cluster, name, transport, clocked, lateness=0):
        self.cluster, self.name, self._lateness = cluster, name, lateness
        self.transport, self.clocked = transport, clocked
        self.frozen_until = self.stalled_until = self.hang_s = self.transmit_s = 0.0
        self.delay_s, self.calls = TRIP_S, []

    def start(self):
        self._air, self.calls = [], []
        self.cluster.time.start(self._run).owner = self

    def kill(self):
        time = self.cluster.time
        time.kill([task for task in time.tasks if task.owner is self])
        for wire in self.cluster.wires:
            wire.open &= wire.station is not self

    def freeze(self, seconds):
        self.frozen_until = self.cluster.time.now + seconds
        self.cluster.time.at(self.frozen_until, lambda: None)

    def _run(self):
        rest = rest_link.BackgroundRestLink if self.clocked else rest_link.RestLink
        kind = stream_link.StreamLink if self.transport == "stream" else rest
        clock = self.cluster.time
        to_controller = kind(link.Address("", self.name), clock)
        self.loop = loop.StationLoop(self.name, Hold(self), to_controller, 1e18, clock)
        (self.loop.run_clocked if self.clocked else self.loop.run_free)(self.cluster.period_s)

    def transmit(self, slot, rows):
        time = self.cluster.time
        self.calls.append(
            SimpleNamespace(at=time.now, slot=slot, rows=rows, repeat=self.loop._overdue)
        )
        self.calls[-1].repeat |= (
            len(self.calls) > 1 and self.calls[-2].slot == slot and self.clocked
        )
        self.cluster.on_air(self)
        took_s, self.hang_s = self.hang_s + self.transmit_s, 0.0
        if took_s:
            time.sleep(took_s)
        self._air += [Report(row.ue, "ack", slot=slot) for row in rows]
        known = [report for report in self._air if report.slot <= slot - self._lateness]
        self._air = self._air[len(known) :]
        return known


class Cluster:
    def __init__(self, patch, network, period_s):
        self.time, self.period_s, self.wires, self.journal = Time(), period_s, [], []
        self.given_up_at, self.on_air = {}, lambda station: None
        self.ledger = Ledger(ControllerState(), self.time.monotonic)
        self.ledger.configure(network)
        self._timer_due = None

        def call(read, method, path, body):
            feedback, sent = parse_feedback(body) if path == "/feedback" else None, from_json(body)
            return read(
                encode(Request(self, sent["station"], feedback, sent.get("from_slot")).reply())
            )

        client = SimpleNamespace(call=call, close=lambda: None)

        def thread(target, daemon):
            return SimpleNamespace(start=lambda: self.time.start(target))

        patch.setattr(link, "random", random.Random(1))
        patch.setattr(rest_link, "HttpClient", lambda *_, **__: client)
        patch.setattr(rest_link, "SimpleQueue", lambda: Queue(self.time))
        patch.setattr(rest_link, "threading", SimpleNamespace(Thread=thread))
        patch.setattr(stream_link, "SocketClient", lambda to, query: Socket(self, query))

    def _settle(self):
        self.wires = [wire for wire in self.wires if wire.open]
        if (ledger := self.ledger) is None:
            return
        if self.time.now >= ledger.next_due:
            owed = [(s, name) for s, r in ledger.state.waiting.items() for name in r.owed]
            ledger.expire()
            for slot, name in owed:
                if name not in ledger.state.records[slot].owed:
                    self.given_up_at[slot, name] = self.time.now
        for wire in reversed(self.wires):  # A request goes before those that it wakes.
            wire.serve()
        if self._timer_due != ledger.next_due:
            self._timer_due = ledger.next_due
            self.time.at(max(self.time.now, ledger.next_due), lambda: None)
        self.journal += ledger.unsaved
        ledger.unsaved = []

    def run(self, seconds):
        self.time.run(seconds, self._settle)

    def restart_controller(self, after_s):
        self._settle()
        stopped, self.ledger = self.ledger, None
        for wire in self.wires:
            wire.close()
        self.run(after_s)
        self.ledger = from_snapshot(stopped)

    def close(self):
        self.time.kill(self.time.tasks)
