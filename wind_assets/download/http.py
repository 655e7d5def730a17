"""Calling a web service with retries, and at a pace that stays within its limits."""

import hashlib
import logging
import re
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import httpx

from wind_assets.errors import BadRequestError, FetchError, QuotaError, RefusedKeyError
from wind_assets.settings.sections import DownloadSettings

log = logging.getLogger(__name__)

WINDOWS_S = {"minute": 60, "hour": 3_600, "day": 86_400}
FREE_TIER = (600, 5_000, 10_000)
_WORTH_SAYING_S = 5
Result = TypeVar("Result")
_LONGEST_WAIT_S = 120
_CLOCK_MARGIN_S = 2
_ABOUT_THE_KEY = r"(?i)api\W*key"
_WINDOWS_BY_WORD = {"minutely": "minute", "hourly": "hour", "daily": "day"}


@dataclass
class Pacer:
    """Spaces out calls, so that they stay within a service's limits for a minute, an hour and a day."""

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


@dataclass
class _PassingError(Exception):
    reason: str
    wait_s: float = 0
    spent_window: str | None = None
    """The minute, hour or day whose calls the service says are used up."""


@dataclass(frozen=True)
class Fetcher:
    """An HTTP client that tries again after a passing failure, and turns any other into a clear error."""

    settings: DownloadSettings
    pacer: Pacer = field(default_factory=Pacer)

    def json(self, url: str, parameters: Mapping[str, Any], cost: float = 1) -> Any:
        def attempt() -> Any:
            self.pacer.before_call(cost)
            reply = httpx.get(url, params=parameters, timeout=self.settings.timeout_s, follow_redirects=True)
            _check(url, reply)
            try:
                return reply.json()
            except ValueError as error:
                # The status is sent before the run is looked for, so its absence can come as the text of a success.
                if "modelRunUnavailable" in reply.text:
                    raise BadRequestError(f"{url}: it answered that the run is not available.") from error
                raise _PassingError("the reply is not JSON") from error

        return self._retrying(url, attempt)

    def file(self, url: str, partial: Path, n_bytes: int, md5: str) -> None:
        """Complete `partial`, going on from what an earlier attempt left in it, until its size and MD5 are right."""

        def attempt() -> None:
            partial.touch()
            start = partial.stat().st_size
            if start < n_bytes:
                headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
                with httpx.stream(
                    "GET", url, headers=headers, timeout=self.settings.timeout_s, follow_redirects=True
                ) as reply:
                    _check(url, reply)
                    with partial.open("ab" if reply.status_code == httpx.codes.PARTIAL_CONTENT else "wb") as file:
                        for chunk in reply.iter_bytes():
                            file.write(chunk)
                            if file.tell() > n_bytes:
                                break
            if partial.stat().st_size < n_bytes:
                raise _PassingError("the file ended early")
            if not has_checksum(partial, md5):
                partial.unlink()
                raise _PassingError("its MD5 checksum is wrong")

        self._retrying(url, attempt)

    def _retrying(self, url: str, attempt: Callable[[], Result]) -> Result:
        for number in range(1, self.settings.attempts + 1):
            try:
                return attempt()
            except _PassingError as error:
                failure = error
            except httpx.RequestError as error:
                failure = _PassingError(str(error) or type(error).__name__)
            if failure.spent_window == "day" or (failure.spent_window and number < self.settings.attempts):
                window_s = WINDOWS_S[failure.spent_window]
                self.pacer.wait(window_s - time.time() % window_s + _CLOCK_MARGIN_S, failure.spent_window)
            elif number < self.settings.attempts:
                wait_s = min(max(failure.wait_s, self.settings.first_wait_s * 2 ** (number - 1)), _LONGEST_WAIT_S)
                log.warning("%s: %s. Trying again in %.0f s", url, failure.reason, wait_s)
                time.sleep(wait_s)
        raise FetchError(f"{url}: failed {self.settings.attempts} times, the last because {failure.reason}.")


def has_checksum(path: Path, md5: str) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest() == md5.lower()


def _check(url: str, reply: httpx.Response) -> None:
    if reply.status_code in (httpx.codes.OK, httpx.codes.PARTIAL_CONTENT):
        return
    try:
        reply.read()
        detail = reply.json().get("reason") or reply.json().get("message")
    except (ValueError, AttributeError):
        detail = None
    reason = f"it answered {reply.status_code} ({detail or reply.reason_phrase})"
    for word, window in _WINDOWS_BY_WORD.items():
        if reply.status_code == httpx.codes.TOO_MANY_REQUESTS and word in str(detail).lower():
            raise _PassingError(reason, spent_window=window)
    if reply.status_code in (202, 408, 429) or reply.is_server_error:
        wait = reply.headers.get("Retry-After", "")
        raise _PassingError(reason, float(wait) if wait.isdecimal() else 0)
    if reply.status_code == httpx.codes.BAD_REQUEST and re.search(_ABOUT_THE_KEY, str(detail)):
        raise RefusedKeyError(f"{url}: it refused the API key. Check `download.api_key`, and the URLs of its plan.")
    is_absent = reply.status_code in (httpx.codes.BAD_REQUEST, httpx.codes.NOT_FOUND)
    raise (BadRequestError if is_absent else FetchError)(f"{url}: {reason}.")
