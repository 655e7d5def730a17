"""Which runs are alive, and whose turn it is to train. Both hold however many processes a run has."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from wind_assets.lake.store import Lake

log = logging.getLogger(__name__)

_TRAINING = "training"
_WAITING = "Waiting for the other run that is training in this lake"
_LONGEST_PAUSE_S = 30 * 60


@contextmanager
def signs_of_life(lake: Lake, run_id: str) -> Iterator[None]:
    """A locked file for one process of a run. One that is left behind unlocked tells that its process died."""
    path = _signs(lake) / f"{run_id}.{uuid.uuid4().int}"  # pods share their process ids
    with FileLock(_lock_of(path), thread_local=False):
        path.touch()
        try:
            yield
        finally:
            path.unlink(missing_ok=True)
    _lock_of(path).unlink(missing_ok=True)


def is_alive(lake: Lake, run_id: str) -> bool:
    """Whether any process is working for this run."""
    return any(map(_is_held, _signs(lake).glob(f"{run_id}.*[0-9]")))


def bury_dead(lake: Lake, has_ended: Callable[[str], bool]) -> None:
    """Forget the processes that have died. `has_ended` is asked about each run that is left with none."""
    for path in _signs(lake).glob("*.*[0-9]"):
        if not _is_held(path):
            if path.exists() and not is_alive(lake, path.stem) and has_ended(path.stem):
                Turn(lake, path.stem).give_up()
            path.unlink(missing_ok=True)
            _lock_of(path).unlink(missing_ok=True)


def _signs(lake: Lake) -> Path:
    return lake.root / "_locks" / "runs"


def _lock_of(sign: Path) -> Path:
    return sign.with_name(f"{sign.name}.lock")


def _is_held(sign: Path) -> bool:
    try:
        with FileLock(_lock_of(sign), timeout=0):
            return False
    except Timeout:
        return True


@dataclass(frozen=True)
class Turn:
    """A run's right to rewrite the lake's tables. It is kept in the lake, and so lasts from one step to the next."""

    lake: Lake
    run_id: str

    @property
    def is_taken(self) -> bool:
        return self.lake.state.read(_TRAINING).get("run_id") == self.run_id

    def take(self, has_ended: Callable[[str], bool]) -> None:
        """Wait until the run that has the turn has given it up, has ended, or has long had no process."""
        has_waited = False
        while True:
            holder = self.lake.state.read(_TRAINING)
            if self._is_free(holder.get("run_id"), holder.get("seen_s", 0), has_ended):
                with self.lake.lock(_TRAINING, _WAITING), self.lake.lock("turn"):  # earlier releases hold the first
                    if self.lake.state.read(_TRAINING).get("run_id") in (None, self.run_id, holder.get("run_id")):
                        self._note()
                        return
            if not has_waited:
                log.warning(_WAITING)
            has_waited = True
            time.sleep(0.5)

    def renew(self) -> None:
        with self.lake.lock("turn"):
            if self.is_taken:
                self._note()

    def give_up(self) -> None:
        with self.lake.lock("turn"):
            if self.is_taken:
                self.lake.state.remove(_TRAINING)

    def _is_free(self, holder: str | None, seen_s: float, has_ended: Callable[[str], bool]) -> bool:
        if holder in (None, self.run_id):
            return True
        assert holder
        return not is_alive(self.lake, holder) and (has_ended(holder) or time.time() - seen_s > _LONGEST_PAUSE_S)

    def _note(self) -> None:
        self.lake.state.write(_TRAINING, {"run_id": self.run_id, "seen_s": int(time.time())})
