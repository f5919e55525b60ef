"""Executes many runs on all cores or a Dask cluster, keeping each result as it arrives."""

import gc
import hashlib
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType, SimpleNamespace

from pydantic import BaseModel

import bs_emulator
from bs_emulator.rate_control.links import prepare
from controller.policies import check_builtin, compile_kernels
from satcts._experiments.comparison import Comparison
from satcts._experiments.run import Run, RunResult, execute
from satcts._scenario import Scenario
from shared.cache import cache_folder, keep
from shared.cores import usable_cores
from shared.errors import InputError, SatctsError
from shared.extras import import_extra
from shared.kernels.cache import deciding_files
from shared.plugins import load_callable

OnResult = Callable[[], None]
# It is given how many runs are done already, and how many there are.
Progress = Callable[[int, int], AbstractContextManager[OnResult]]


@cache
def _code_digest() -> bytes:
    folders = Path(bs_emulator.__file__).parent, Path(__file__).parent
    paths = deciding_files() + [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    libraries = " ".join(map(version, ("numba", "numpy", "scipy"))).encode()
    return hashlib.sha256(b"".join([libraries, *map(Path.read_bytes, paths)])).digest()


class _RunPickler(pickle.Pickler):
    def persistent_id(self, part: object) -> str | None:
        """A model holds a set, whose order differs between processes."""
        return repr(part) if isinstance(part, BaseModel) else None


def _key(run: Run) -> str:
    """It covers the code, and all that a worker acts on. Its beginning is for people."""
    digest = hashlib.sha256(_code_digest())
    _RunPickler(SimpleNamespace(write=digest.update), protocol=5).dump(
        replace(run, scenario=Scenario())
    )
    policy = re.sub(r"[^A-Za-z0-9-]", "_", run.network.policy)[-60:]
    return f"{policy}_seed{run.network.seed}_{digest.hexdigest()[:32]}"


def _size(run: Run) -> int:
    return run.slots * len(run.network.ues)


def _follow_parent() -> None:
    """The parent handles Ctrl-C; a worker ends when the parent does, however it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)  # A run makes many short-lived objects, and next to no cycles.

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, and few scripts guard against that."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _on_this_machine(
    runs: dict[str, Run], jobs: int
) -> Generator[tuple[str, RunResult], None, None]:
    for name in sorted({run.network.policy for run in runs.values()}):
        compile_kernels(name)  # Once here, not in every worker.
    # No other process can import a class of the user's script or notebook.
    if min(jobs, len(runs)) == 1 or any("__main__:" in r.network.policy for r in runs.values()):
        yield from ((key, execute(run)) for key, run in runs.items())
        return
    context, others = multiprocessing.get_context("spawn"), multiprocessing.active_children()
    with ProcessPoolExecutor(min(jobs, len(runs)), context, _follow_parent) as pool:
        with _main_hidden():
            futures = {pool.submit(execute, run): key for key, run in runs.items()}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BaseException as error:
            for worker in {*multiprocessing.active_children()}.difference(others):
                worker.terminate()
            if isinstance(error, BrokenExecutor):
                raise SatctsError(
                    "a worker process died; run the command again to resume"
                ) from error
            raise


def _on_dask(runs: dict[str, Run], address: str) -> Generator[tuple[str, RunResult], None, None]:
    distributed = import_extra("distributed", "A Dask scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        futures = {client.submit(execute, run, pure=False): key for key, run in runs.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()


class Batch:
    """`folder` holds a file per finished run, which is how an interrupted batch resumes.

    A plug-in's runs are always made again, since it may depend on any file or program.
    """

    def __init__(self, runs: Sequence[Run], folder: Path, fresh: bool = False) -> None:
        self._folder, self._keys = folder, [_key(run) for run in runs]
        self._runs = dict(zip(self._keys, runs, strict=True))
        self._results: dict[str, RunResult] = {}
        for key, run in self._runs.items():
            (load_callable if ":" in (policy := run.network.policy) else check_builtin)(policy)
            if run.rate_control:
                prepare(run.rate_control)
            if ":" in policy + (run.rate_control or ""):
                continue
            with suppress(OSError, ValueError):  # A missing or damaged result is made again.
                if not fresh:
                    self._results[key] = RunResult.model_validate_json(self._path(key).read_bytes())
        self.total, self.reused = len(self._runs), len(self._results)

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"

    def execute(
        self, jobs: int | None, scheduler: str | None, on_result: OnResult
    ) -> list[RunResult]:
        """Returns the results, in the order of the runs."""
        # The largest go first, so that no core works on alone at the end.
        by_size = sorted(self._runs.items(), key=lambda item: -_size(item[1]))
        todo = {key: run for key, run in by_size if key not in self._results}
        if todo:
            work = (
                _on_dask(todo, scheduler)
                if scheduler
                else _on_this_machine(todo, jobs or usable_cores())
            )
            with closing(work):
                for key, result in work:
                    self._results[key] = result
                    keep(self._path(key), result.model_dump_json().encode())
                    on_result()
        return [self._results[key] for key in self._keys]

    def discard_files(self) -> None:
        for key in self._runs:
            with suppress(OSError):
                self._path(key).unlink()


def complete(
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    comparisons: Collection[Comparison],
    progress: Progress = lambda *_: nullcontext(lambda: None),
) -> None:
    """Finished runs are kept under `out`; without it, in the user's cache until all are done."""
    if out:
        out.mkdir(parents=True, exist_ok=True)  # If it cannot be made, say so before the work.
    runs = [run for comparison in comparisons for run in comparison.runs()]
    batch = Batch(runs, (out or cache_folder()) / "runs", fresh)
    with progress(batch.reused, batch.total) as on_result:
        results = iter(batch.execute(jobs, scheduler, on_result))
    for comparison in comparisons:
        comparison.take_results(results)
    if not out:
        batch.discard_files()
