"""The share that runs of what could: of the stated turbines, or else of the nameplate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.availability.evidence import AT_LIMIT, METER_NOISE, Evidence
from wind_assets.availability.filtering import FIRST_BELIEF, LEVELS, STEP_H, TRANSITIONS, filter_levels
from wind_assets.core.arrays import Floats, Ints, known_mean

_WHOLE_FROM = 0.85
"""Most farms' plateaus lie a little under their nameplate, which their power curves allow for."""
_DOUBT_UNTIL = 0.95
_USUAL_PLATEAU = 0.93
_HOURS_TO_SHOW_A_PEAK = 30 * 24
_ROOM_ABOVE_PEAK = 0.4


@dataclass(frozen=True)
class Running:
    first_step: int
    beliefs: Floats
    """Steps by `LEVELS`."""
    first_hour: int
    at_least: Floats
    """By hour: what power has proved since the latest step."""
    at_most: Floats
    """By hour: a little over the highest power ever, once a month has passed, unless that was an export limit."""

    @classmethod
    def of(cls, evidence: Evidence, since_hour: int) -> Self:
        hours, power, _, held_back, aside = evidence
        highest = np.fmax.accumulate(power.clip(0))
        n_readings = (np.isfinite(power) & ~aside).cumsum()
        has_shown_peak = (n_readings >= _HOURS_TO_SHOW_A_PEAK) & (highest > LEVELS[1])
        has_shown_peak &= ~(np.fmax.accumulate(np.where(held_back, power, np.nan)) >= AT_LIMIT * highest)
        step_peaks = np.fmax.accumulate(_by_step(hours, np.nan_to_num(power)), axis=1)

        recent = evidence.where(hours >= since_hour)
        return cls(
            first_step=int(-(-recent.hours[0] // STEP_H)) if len(recent.hours) else 0,
            beliefs=_filtered(recent),
            first_hour=int(hours[0]) if len(hours) else 0,
            at_least=step_peaks.ravel()[_places(hours)].clip(0, 1),
            at_most=np.where(has_shown_peak, highest / _USUAL_PLATEAU, 1),
        )

    def quantiles(self, issue_hours: Ints, horizons_h: Ints, levels: Floats) -> Floats:
        """Cases by `levels`, whose middle one is the median. A farm that may well be whole is wholly so."""
        steps = np.minimum(issue_hours // STEP_H - self.first_step, len(self.beliefs) - 1).clip(-1) + 1
        # Most cases share their belief and how far it is carried ahead.
        n_beliefs = len(self.beliefs) + 1
        keys, positions = np.unique(-(-horizons_h // STEP_H) * n_beliefs + steps, return_inverse=True)
        steps_ahead, steps = np.divmod(keys, n_beliefs)
        beliefs = np.vstack([FIRST_BELIEF, self.beliefs])[steps]
        places = (issue_hours - self.first_hour + 1).clip(0, len(self.at_least))
        at_least = np.append(0, self.at_least)[places, None]
        at_most = np.append(1, self.at_most)[places, None]

        def quantiles_of(beliefs: Floats, levels: Floats) -> Floats:
            # The ceiling binds the median, and the rest only in proportion: turbines may join tomorrow.
            values = np.column_stack([_quantile(beliefs, level) for level in levels])[positions]
            ceiling = at_most * np.where(levels > 0.5, 1 + _ROOM_ABOVE_PEAK * (levels - 0.5), 1)
            return np.asarray(np.maximum(np.minimum(values, ceiling), _proved(at_least)))

        is_whole = quantiles_of(beliefs, np.array([_DOUBT_UNTIL])) >= _WHOLE_FROM
        for n_steps in np.unique(steps_ahead):
            rows = steps_ahead == n_steps
            beliefs[rows] = beliefs[rows] @ np.linalg.matrix_power(TRANSITIONS, n_steps)
        return np.where(is_whole, 1.0, quantiles_of(beliefs, levels).clip(0, 1))


def _places(hours: Ints) -> Ints:
    """Of consecutive hours, counted from the start of the first one's step. A step ends at a multiple of its length."""
    return np.asarray(np.arange(len(hours)) + (hours[:1] - 1) % STEP_H)


def _by_step(hours: Ints, values: Floats) -> Floats:
    """Steps by their hours, with NaN beyond either end."""
    places = _places(hours)
    steps = np.full((places.max(initial=-1) // STEP_H + 1, STEP_H), np.nan)
    steps.flat[places] = values
    return steps


def _filtered(evidence: Evidence) -> Floats:
    hours, power, speed_ms, held_back, aside = evidence
    is_telling = np.isfinite(power + speed_ms) & ~aside

    def mean(values: Floats) -> Floats:
        return known_mean(_by_step(hours, np.where(is_telling, values, np.nan)))

    return filter_levels(
        power=mean(power),
        peak=np.fmax.reduce(_by_step(hours, power), axis=1),
        speed_ms=mean(speed_ms),
        held_back=mean(held_back.astype(float)) > 0,
        aside=np.nansum(_by_step(hours, aside.astype(float)), axis=1) > 0,
    )


def _proved(power: Floats) -> Floats:
    """A meter's noise at a stopped farm proves nothing."""
    return np.where(power > METER_NOISE, np.maximum(power, LEVELS[1]), 0)


def _quantile(beliefs: Floats, level: float) -> Floats:
    """Each level's chance is spread over the band that reaches half way to its neighbours."""
    below = beliefs.cumsum(axis=1)
    places = (below < level).sum(axis=1).clip(max=len(LEVELS) - 1)
    rows = np.arange(len(beliefs))
    along = 1 - (below[rows, places] - level) / np.maximum(beliefs[rows, places], 1e-12)
    return np.asarray(LEVELS[places] * (LEVELS[-1] / LEVELS[-2]) ** (along.clip(0, 1) - 0.5))
