"""Methods that can bend: kernel regression, and a network that also sees direction and time of day."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, fill, sample_rows
from wind_assets.core.layers import linear
from wind_assets.models.site.wind.cases import WindCases, Winds
from wind_assets.models.site.wind.linear import LeastSquares
from wind_assets.storable import Storable

_CENTRES = 1_000
_TUNING_CASES = 500
_WIDTHS_MS = (0.5, 0.8, 1.3, 2.0)
_MAX_STEPS = 400


@dataclass(frozen=True)
class KernelRegression(Storable):
    """The generalised regression network: a mean of past outcomes, weighted by how alike the forecasts were."""

    centres_ms: Floats
    outcomes_ms: Floats
    width_ms: float
    uses_readings = False

    @classmethod
    def fit(cls, cases: WindCases) -> Self:
        rng = np.random.default_rng(0)
        speeds_ms = cases.speeds_ms
        measured_ms = np.abs(cases.measured_ms)
        # The width is chosen on other days than the centres come from.
        tuning = cases.valid_hours // 24 % 4 == 0
        centres = np.flatnonzero(~tuning)
        centres = centres[sample_rows(len(centres), _CENTRES, rng)]
        trials = np.flatnonzero(tuning)
        trials = trials[sample_rows(len(trials), _TUNING_CASES, rng)]
        candidates = [cls(speeds_ms[centres], measured_ms[centres], width_ms) for width_ms in _WIDTHS_MS]
        return min(candidates, key=lambda one: np.nansum((one._speed_ms(speeds_ms[trials]) - measured_ms[trials]) ** 2))

    def _speed_ms(self, speeds_ms: Floats) -> Floats:
        theirs = np.isfinite(self.centres_ms).T.astype(float)
        centres_ms = np.nan_to_num(self.centres_ms).T
        answers = [np.empty(0)]
        for start in range(0, len(speeds_ms), 256):
            ours = np.isfinite(speeds_ms[start : start + 256])
            chunk = np.nan_to_num(speeds_ms[start : start + 256])
            # The mean squared difference over the providers that both have.
            squares = chunk**2 @ theirs + ours @ centres_ms**2 - 2 * chunk @ centres_ms
            n_shared = ours @ theirs
            distance = np.where(n_shared > 0, squares / np.maximum(n_shared, 1), 1e6) / (2 * self.width_ms**2)
            weights = np.exp(np.maximum(distance.min(axis=1, keepdims=True) - distance, -60))
            answers.append(np.where(n_shared.any(axis=1), weights @ self.outcomes_ms / weights.sum(axis=1), np.nan))
        return np.concatenate(answers)

    def __call__(self, cases: WindCases) -> Winds:
        return cases.along_heading(self._speed_ms(cases.speeds_ms))


@dataclass(frozen=True)
class MappingNetwork(Storable):
    """Corrects the blend's speed and turns its direction, which lets it learn a wake in one sector."""

    blend: LeastSquares
    weights: dict[str, Floats]
    uses_readings = False

    @classmethod
    def fit(cls, cases: WindCases, blend: LeastSquares) -> Self:
        from wind_assets.models.site.wind.mapping_training import train_mapping

        speed_ms, inputs = _inputs(cases, blend)
        turn = np.exp(1j * np.angle(cases.measured_ms)) / cases.heading - 1
        targets = np.column_stack([np.abs(cases.measured_ms) - speed_ms, turn.real, turn.imag])
        n_steps = min(len(np.unique(cases.valid_hours)) // 10, _MAX_STEPS)  # longer training overfits
        return cls(blend, train_mapping(inputs, targets, n_steps))

    def __call__(self, cases: WindCases) -> Winds:
        speed_ms, values = _inputs(cases, self.blend)
        for layer in "012":
            values = np.maximum(linear(self.weights, layer, values), 0)
        change_ms, real, imaginary = linear(self.weights, "3", values).astype(float).T
        turn = np.exp(1j * np.angle(1 + real + 1j * imaginary))
        return np.asarray(cases.along_heading(speed_ms + change_ms) * turn[:, None])


def _inputs(cases: WindCases, blend: LeastSquares) -> tuple[Floats, Floats]:
    """The blend's speed, and departures from it, of which an absent provider has none."""
    speed_ms = blend.speed_ms(cases)
    heading = cases.heading
    around_ms = [fill(blend.speed_ms(cases.shifted(offset_h)) - speed_ms, 0) for offset_h in (-2, -1, 1, 2)]
    day = np.exp(2j * np.pi * (cases.valid_hours % 24) / 24)
    waves = [part for wave in (heading, heading**2, day) for part in (wave.real, wave.imag)]
    departures = [
        blend.corrected_ms(cases) - speed_ms[:, None],
        np.sin(np.angle(cases.winds_ms * heading.conj()[:, None])),
    ]
    columns = [speed_ms / 4 - 2, cases.horizons_h.clip(0, 48) / 24 - 1, *around_ms, *waves, *departures]
    return speed_ms, np.nan_to_num(np.column_stack(columns)).astype(np.float32)
