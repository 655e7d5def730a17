"""Telling `operation.webhook_url` when an alert starts and when it ends."""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict

import pandas as pd

from wind_assets.core.hours import wall_clock
from wind_assets.defs.project import Project
from wind_assets.defs.runs import routine_of
from wind_assets.errors import Findings, InputError, without_credentials
from wind_assets.operation.alerts import Alert, Alerts
from wind_assets.operation.chat import posts_for
from wind_assets.operation.last_good import LastGood
from wind_assets.operation.runs import RunRecord
from wind_assets.settings import written_webhook_url

log = logging.getLogger(__name__)

_ALSO_MENDS = {"nightly": ["new_farm"]}


def report_run(project: Project, job_name: str, run: RunRecord, *, has_succeeded: bool) -> None:
    """What a run's checks found and, if it did all its work, that its job no longer fails."""
    mended = mended_by(project, job_name) if has_succeeded else []
    try:
        _report(project, {**run.findings, **{kind: {} for kind in mended}}, job_name, run.run_id)
    except OSError as error:
        log.warning("The alerts could not be updated: %s", error)


def report_failure(project: Project, job_name: str, run_id: str | None, cause: str) -> None:
    """A routine job's failure is an alert, until the job next succeeds. Any other is told each time."""
    text = f"{job_name} failed. {without_credentials(cause)}"
    with suppress(OSError):  # a lake that cannot be written to is all the more reason to tell somebody
        routine = routine_of(project, job_name)
        if routine and project.in_service:
            _report(project, {_kind_of(routine): {routine: text}}, job_name, run_id)
            return
    _post(project, {"text": f"{_sender(project)}: {text}", "job": job_name, "run_id": run_id})


def mended_by(project: Project, job_name: str) -> list[str]:
    """The kinds of alert that this job's success ends."""
    routine = routine_of(project, job_name)
    return list(map(_kind_of, [routine, *_ALSO_MENDS.get(routine, [])])) if routine else []


def _kind_of(job_name: str) -> str:
    return f"{job_name}_runs"


def _report(project: Project, findings: Mapping[str, Findings], job_name: str, run_id: str | None) -> None:
    def send(started: list[Alert], ended: list[Alert]) -> bool:
        lines = [*(alert.text for alert in started), *(f"Ended: {alert.text}" for alert in ended)]
        text = f"{_sender(project)}: " + "\n".join(lines)
        changes = {"started": list(map(asdict, started)), "ended": list(map(asdict, ended))}
        return _post(project, {"text": text, "job": job_name, "run_id": run_id} | changes)

    alerts = Alerts(project.lake)
    alerts.update(findings, _time_of(project))
    alerts.tell(send)


def _sender(project: Project) -> str:
    return f"wind-assets ({project.name})" if project.name else "wind-assets"


def _time_of(project: Project) -> pd.Timestamp:
    with suppress(InputError):
        return pd.Timestamp(project.settings.now or wall_clock())
    return wall_clock()


def _url_of(project: Project) -> str | None:
    """Found even where the settings are broken, since that is one of the things to be told."""
    with suppress(InputError):
        url = project.settings.operation.webhook_url
        if url or (project.data and not project.folder_has_gone and not project.has_broken_settings):
            return url.get_secret_value() if url else None
    from_environment = os.environ.get("WIND_OPERATION__WEBHOOK_URL")
    return from_environment or written_webhook_url(project.data) or LastGood(project.lake).webhook_url()


def _form_of(project: Project) -> str:
    with suppress(InputError):
        return project.settings.operation.webhook_format
    return "auto"


def _post(project: Project, body: Mapping[str, object]) -> bool:
    url = _url_of(project)
    if not url:
        return False
    import httpx

    try:
        posts = posts_for(url, _form_of(project), body)
        status = max(httpx.post(url, json=post, timeout=10).status_code for post in posts)
        problem = f"it answered {status}" if status >= 300 else None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        problem = type(error).__name__  # its text could hold the URL, which is a secret
    if problem:
        log.warning("The webhook was not delivered: %s", problem)
    return problem is None
