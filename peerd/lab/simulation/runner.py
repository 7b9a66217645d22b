"""Running trials, on this machine's cores or on a Dask cluster."""

import hashlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Protocol

import mediator
import peerd
from peerd.base import plugins
from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.program.output import note

Figures = Mapping[str, float | list[float]]
_CONNECTING_SECONDS = 10


class Trial(Protocol):
    @property
    def seed(self) -> int: ...

    def run(self) -> Figures: ...


Submit = Callable[[Trial], Future[Figures]]


def finished(trials: Sequence[Trial], submit: Submit) -> Iterator[tuple[int, Figures]]:
    """Each trial's place and figures, as soon as it ends."""
    places = {submit(trial): place for place, trial in enumerate(trials)}
    for future in as_completed(places):
        yield places[future], future.result()


def code_in_use() -> str:
    """A digest of peerd's source, and of the user's modules that have been loaded."""
    own = [source for _, source in sorted(plugins.sources.items())]
    return hashlib.sha256(b"\0".join([_peerd_digest(), *own])).hexdigest()[:12]


@cache
def _peerd_digest() -> bytes:
    files = (file for top in (peerd, mediator) for file in sorted(Path(top.__path__[0]).rglob("*.py")))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


@contextmanager
def on_cores(jobs: int | None) -> Iterator[Submit]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, _prepare_worker) as pool:
        try:
            yield lambda trial: pool.submit(_run_nearby, pickle.dumps(trial))
        except BaseException as error:
            for worker in multiprocessing.active_children():  # or the pool would finish its runs first
                worker.terminate()
            if isinstance(error, BrokenProcessPool):
                raise PeerdError(
                    "a run's process was killed; if memory is short, give fewer --jobs"
                ) from None
            raise


def _prepare_worker() -> None:
    def end_with_the_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a scheme prints must not spoil --json
    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _run_nearby(pickled: bytes) -> Figures:
    with plugins.current_folder():
        trial: Trial = pickle.loads(pickled)
    return trial.run()


@contextmanager
def on_dask(address: str) -> Iterator[Submit]:
    """The user's classes travel with each trial, so the workers need only peerd."""
    try:
        import cloudpickle
        import distributed
    except ImportError as error:
        raise PeerdError(
            "--dask needs Dask, from the `dask` extra: pip install '.[dask]' in the checkout"
        ) from error
    for name in plugins.sources:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        client = distributed.Client(address, timeout=_CONNECTING_SECONDS)
    except (ValueError, TypeError) as error:
        raise InvalidInput(f"--dask {address} is no address like tcp://HOST:8786: {error}") from None
    except OSError:
        raise PeerdError(f"no Dask scheduler answers at {address}") from None

    def submit(trial: Trial) -> Future[Figures]:
        try:
            pickled = cloudpickle.dumps(trial)
        except (pickle.PicklingError, TypeError) as error:
            raise PeerdError(f"{trial} cannot be sent to the workers: {error}") from None
        future: Future[Figures] = executor.submit(_run_afar, pickled, _peerd_digest())
        return future

    with client:
        if not client.nthreads():
            note(f"The scheduler at {address} has no worker yet. The runs wait for one.")
        executor = client.get_executor(pure=False)
        try:
            yield submit
        except (CancelledError, distributed.KilledWorker, ImportError) as error:
            raise PeerdError(f"the cluster at {address} could not finish a run: {error!r}") from None


def _run_afar(pickled: bytes, digest: bytes) -> Figures:
    # guard: one peerd for all runs
    if digest != _peerd_digest():
        raise PeerdError("a Dask worker has another peerd than this one; install the same, and restart it")
    trial: Trial = pickle.loads(pickled)
    return trial.run()
