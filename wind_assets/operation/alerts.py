"""What needs a person: the alerts that are open, and how those differ from what was last told."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass

import pandas as pd

from wind_assets.errors import Findings
from wind_assets.lake.store import Lake

_WHAT_TO_DO = {
    "inputs_are_fresh": "Restore the feed.",
    "feeds_are_true": "Check the feed's source and its unit, and correct the file.",
    "farms_are_running": "If it is out of service, say until when in availability/. If not, check its meter.",
    "champions_serve": "Check the lake's disk. The night replaces a lost model.",
    "tables_are_whole": "The night makes it again, unless it is a record, which only a backup can restore.",
    "beats_persistence": "Look for a wrong time zone or an unstated outage, or roll the farm back.",
    "intervals_hold": "Look for a wrong time zone or an unstated outage, or roll the farm back.",
    "power_follows_plan": "Update its plan in availability/.",
    "files_are_read": "Mend the file. `wind-assets read` tries one.",
    "settings_are_read": "Mend wind.toml.",
    "references_are_read": "Mend the file.",
    "prices_are_read": "Mend the file. The prices that were last read stand in.",
    "bids_are_safe": "Restore the feed and run `wind-assets forecast`, or bid by hand.",
    "lake_is_published": "Check the bucket and its credentials. The next run catches up.",
    "farms_are_trained": "Look at its latest data, and report the error.",
}
"""For the checks whose findings do not say that themselves."""


def with_advice(kind: str, finding: str) -> str:
    return f"{finding} {_WHAT_TO_DO.get(kind, '')}".rstrip()


@dataclass(frozen=True)
class Alert:
    """One open problem: the check that found it, what it is about, and since when."""

    kind: str
    subject: str
    text: str
    since: str

    @property
    def key(self) -> tuple[str, str]:
        return self.kind, self.subject


@dataclass(frozen=True)
class Alerts:
    """A lake's open alerts, and the record of which have been told."""

    lake: Lake

    def current(self) -> list[Alert]:
        return self._read("alerts")

    def update(self, findings: Mapping[str, Findings], now: pd.Timestamp) -> None:
        """Of each kind that was checked, exactly what was found is open afterwards."""
        with self.lake.lock("alerts"):
            earlier = self.current()
            starts = {alert.key: alert.since for alert in earlier}
            alerts = [alert for alert in earlier if alert.kind not in findings]
            for kind, found in findings.items():
                for subject, text in found.items():
                    since = starts.get((kind, subject), now.isoformat(timespec="seconds"))
                    alerts.append(Alert(kind=kind, subject=subject, text=with_advice(kind, text), since=since))
            self._write("alerts", alerts)

    def tell(self, send: Callable[[list[Alert], list[Alert]], bool]) -> None:
        """Give `send` the alerts that have started and those that have ended, until it says that they arrived."""
        with self.lake.lock("alerts"):
            alerts = {alert.key: alert for alert in self.current()}
            told = {alert.key: alert for alert in self._read("alerts_told")}
            started = [alert for key, alert in alerts.items() if key not in told]
            ended = [alert for key, alert in told.items() if key not in alerts]
            if (started or ended) and send(started, ended):
                self._write("alerts_told", list(alerts.values()))

    def _read(self, name: str) -> list[Alert]:
        return [Alert(**fields) for fields in self.lake.state.read(name).get("open", [])]

    def _write(self, name: str, alerts: list[Alert]) -> None:
        self.lake.state.write(name, {"open": [asdict(alert) for alert in sorted(alerts, key=lambda one: one.key)]})
