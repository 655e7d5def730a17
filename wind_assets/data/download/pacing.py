"""Keeping within a service's limits on calls."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field

from wind_assets.errors import QuotaError

log = logging.getLogger(__name__)

WINDOWS_S = {"minute": 60, "hour": 3_600, "day": 86_400}
FREE_TIER = (600, 5_000, 10_000)
_WORTH_SAYING_S = 5


@dataclass
class Pacer:
    limits: tuple[int, ...] = ()
    """For each of `WINDOWS_S`."""
    patience_s: float = 90
    """The longest wait. For a longer one the download stops, to be taken up again later."""
    _calls: deque[tuple[float, float]] = field(default_factory=deque, init=False)

    def before_call(self, cost: float) -> None:
        for (window, window_s), limit in zip(WINDOWS_S.items(), self.limits, strict=False):
            self.wait(self._until_room_s(window_s, limit - cost), window)
        self._calls.appendleft((time.monotonic(), cost))

    def wait(self, wait_s: float, window: str) -> None:
        if wait_s > self.patience_s:
            raise QuotaError(
                f"Open-Meteo allows no more calls this {window}. What was fetched is kept, and the same command goes "
                "on from there later."
            )
        if wait_s > _WORTH_SAYING_S:
            log.info("Waiting %.0f s, as this %s's calls are used up", wait_s, window)
        if wait_s > 0:
            time.sleep(wait_s)

    def _until_room_s(self, window_s: float, most_spent: float) -> float:
        """Until the calls of the latest window cost no more than `most_spent`."""
        start_s = time.monotonic() - window_s
        spent = 0.0
        for called_s, cost in self._calls:
            if called_s <= start_s:
                break
            spent += cost
            if spent > most_spent:
                return called_s - start_s
        return 0.0
