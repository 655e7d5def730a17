"""The page of settings, from their definitions. `make docs` writes it to docs/."""

import json
from collections.abc import Iterator

from pydantic import BaseModel

from wind_assets.settings import PROFILES, Settings
from wind_assets.settings.file_rules import FileRule

_SETTINGS_HEAD = """# Settings

Generated from `wind_assets/settings/` by `make docs`. A later source wins over an earlier one:

1. the profile's defaults, below
2. `wind.toml` in the fleet folder, where `regimes.vae_epochs` is `vae_epochs` under `[regimes]`
3. the environment, where it is `WIND_REGIMES__VAE_EPOCHS`
4. flags, or `resources.project.config.settings` in Dagster's Launchpad

An unknown key is an error. An unknown `WIND_` variable is only a warning, as other programs share the environment.
A time without an offset is UTC.

| Setting | `quick` | `full`, if different | Meaning |
|---|---|---|---|"""


def _settings_lines(quick: BaseModel, full: BaseModel, prefix: str = "") -> Iterator[str]:
    for name, field in type(quick).model_fields.items():
        values = getattr(quick, name), getattr(full, name)
        if isinstance(values[0], BaseModel):
            yield from _settings_lines(*values, prefix=f"{prefix}{name}.")
            continue
        default, other = ("" if value is None else f"`{json.dumps(value)}`" for value in values)
        meaning = " ".join((field.description or "").split())
        yield f"| `{prefix}{name}` | {default} | {other if other != default else ''} | {meaning} |"


def settings_page() -> str:
    settings = _settings_lines(Settings(), Settings(**PROFILES["full"]))
    return "\n".join([_SETTINGS_HEAD, *settings, *_settings_lines(FileRule(), FileRule(), "files.")]) + "\n"


if __name__ == "__main__":
    print(settings_page(), end="")
