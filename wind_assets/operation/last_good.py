"""The settings and the list of farms as they last were read, to stand in while their files are broken."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wind_assets.core.files import cache_folder, safe_name, write_atomically
from wind_assets.errors import without_credentials
from wind_assets.lake.store import Lake
from wind_assets.settings import SECRETS, URLS, Settings, settings_over


@dataclass(frozen=True)
class LastGood:
    """A lake's copy of the settings and the list of farms, from when they last could be read."""

    lake: Lake

    def keep_settings(self, written: Mapping[str, Any]) -> None:
        """Without secrets, since analysts read the lake."""
        public = copy.deepcopy(dict(written))
        secrets = {}
        for name in SECRETS:
            section, key = name.split(".")
            secrets[key] = public.get(section, {}).pop(key, None)
        for name in URLS:
            if without_credentials(public.get(name, "")) != public.get(name, ""):
                del public[name]
        self.lake.state.write("settings", {"written": public})
        if secrets["webhook_url"] != self.webhook_url():
            self._keep_webhook_url(secrets["webhook_url"])

    def settings(self, overrides: Mapping[str, Any]) -> Settings | None:
        kept = self.lake.state.read("settings")
        return settings_over(kept["written"], "the last good wind.toml", overrides) if kept else None

    def webhook_url(self) -> str | None:
        with suppress(OSError, RuntimeError):  # the latter where there is no home folder
            return self._webhook_file.read_text(encoding="utf-8")
        return None

    def _keep_webhook_url(self, url: str | None) -> None:
        """It is needed just when the settings are broken, so it is kept where only this user can read it."""

        def write(draft: Path) -> None:
            draft.touch(mode=0o600)
            draft.write_text(url or "", encoding="utf-8")

        with suppress(OSError, RuntimeError):
            if url:
                write_atomically(self._webhook_file, write)
            else:
                self._webhook_file.unlink()

    @property
    def _webhook_file(self) -> Path:
        return cache_folder() / "webhooks" / safe_name(str(self.lake.root))

    def keep_farms(self, origin: str, farms: pd.DataFrame) -> None:
        rows = farms.astype(object).where(farms.notna(), None).to_dict("records")
        portfolios = self._portfolios() | {row["farm_id"]: row.get("portfolio") for row in rows}
        self.lake.state.write("farms", {"folder": origin, "farms": rows, "portfolios": portfolios})

    def portfolios(self, farm_ids: Iterable[str]) -> dict[str, str | None]:
        """The portfolio that each of these farms was in when it was last listed."""
        return {farm_id: self._portfolios().get(farm_id) for farm_id in farm_ids}

    def _portfolios(self) -> dict[str, str | None]:
        """A lake of an earlier release has them only in its table."""
        kept = self.lake.state.read("farms").get("portfolios")
        return dict(
            self.lake.read_or_empty("farms", ["farm_id", "portfolio"]).dropna().to_numpy() if kept is None else kept
        )

    def farms(self) -> pd.DataFrame:
        """As listed. A lake of format 1 has only its table."""
        rows = self.lake.state.read("farms").get("farms")
        return pd.DataFrame(rows) if rows else self.lake.read("farms")

    def came_from(self, origin: str) -> bool:
        return self.lake.state.read("farms").get("folder") == origin
