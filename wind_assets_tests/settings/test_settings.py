from datetime import UTC, datetime

import pytest

from wind_assets.errors import InputError
from wind_assets.settings import load_settings


def test_flags_beat_the_environment_which_beats_the_file_which_beats_the_profile(tmp_path, monkeypatch):
    (tmp_path / "wind.toml").write_text("profile = 'full'\nseed = 1\n[regimes]\nvae_epochs = 3\nvae_batch_size = 16")
    monkeypatch.setenv("WIND_SEED", "2")
    monkeypatch.setenv("WIND_REGIMES__VAE_BATCH_SIZE", "32")
    settings = load_settings(tmp_path, {"seed": 3})
    assert (settings.seed, settings.regimes.vae_batch_size, settings.regimes.vae_epochs) == (3, 32, 3)
    assert settings.regimes.period_lengths_h == (6, 12, 24, 36, 48)
    assert settings.study.seeds == (42, 63, 84)


@pytest.mark.parametrize("value", ["2025-07-01", "'2025-07-01'", "2025-07-01T02:00:00+02:00", "'2025-07-01 00:00Z'"])
def test_a_time_is_utc_however_it_is_written(tmp_path, value):
    (tmp_path / "wind.toml").write_text(f"cutoff = {value}")
    assert load_settings(tmp_path).cutoff == datetime(2025, 7, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[regimes]\nepochs = 3", "unknown setting 'regimes.epochs'"),
        ("local_days = [-1]", "'local_days' cannot be -1"),
        ("cutoff = 'soon'", "'cutoff' cannot be 'soon'"),
        ("seed = ", "cannot be read as TOML"),
    ],
)
def test_a_bad_setting_is_named_with_its_file(tmp_path, text, cause):
    (tmp_path / "wind.toml").write_text(text)
    with pytest.raises(InputError, match=f"wind.toml: {cause}"):
        load_settings(tmp_path)
