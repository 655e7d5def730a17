"""A hidden Markov filter for the share of a farm that is running, from its power beside a wind speed.

Low power may mean few turbines or a poor site. So the filter also weighs how the site's wind relates to the speed that
it is given, and how closely: only a ceiling that holds in strong wind tells the two apart. It needs no trained model.
"""

import numpy as np

from wind_assets.core.arrays import Flags, Floats
from wind_assets.core.layers import sigmoid

STEP_H = 3
LEVELS = np.append(0, 1.11 ** np.arange(-36.0, 1))
"""From stopped, through 2% and on by ninths, to whole."""

_SPEED_UPS = np.exp(np.linspace(-0.35, 0.65, 11))
_SPEED_UP_BELIEF = np.exp(-0.5 * ((np.log(_SPEED_UPS) - 0.08) / 0.2) ** 2)
_SCATTERS_MS = np.array([0.5, 0.9, 1.5])
_WHOLE_AT_FIRST = 0.8
# A farm's share of its running capacity by speed, up to the plateau, which may lie anywhere from there to the top.
_CURVE_SHARES = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.72, 0.86])
_CURVE_SPEEDS_MS = np.array([2.8, 4.2, 5.6, 7.2, 9.0, 10.6, 12.0])
_TOP = 1.06
_PASSING_TROUBLE = 0.04
"""The chance that a step is curtailed or tripped, which says nothing of what is built."""
_INDEPENDENT_SHARE = 0.5
"""Errors last for hours, so a step counts for this much of an independent one."""
_TELLING_SPEEDS_MS = (4, 7, 20, 23)
"""Nothing is learned in a calm or a storm, and most between the middle two."""
_RESCALED_EVERY = 16
"""A step shrinks the chances by 13 powers of ten at most, and doubles have room for 300."""
_CHUNK_STEPS = 256


def _transitions() -> Floats:
    """From each level to each, in one step. Turbines join more often than they leave, and a whole farm stays so."""
    notches = np.arange(len(LEVELS))[None, :] - np.arange(len(LEVELS))[:, None]
    chances = np.where(notches > 0, 0.012, 0.002) * 0.5 ** np.abs(notches)
    chances += 0.002 * LEVELS / LEVELS.sum() + 1e-6
    chances[:, -1] += 0.002
    chances[:, 0] = 3e-4
    chances[-1] *= 0.1
    chances[0] = 0.004 * LEVELS / LEVELS.sum() + 1e-5
    chances[0, -1] += 0.002
    np.fill_diagonal(chances, 0)
    return np.asarray(chances + np.diag(1 - chances.sum(axis=1)))


TRANSITIONS = _transitions()
FIRST_BELIEF = np.append(np.full(len(LEVELS) - 1, (1 - _WHOLE_AT_FIRST) / (len(LEVELS) - 1)), _WHOLE_AT_FIRST)
_SITE_BELIEF = np.repeat(_SPEED_UP_BELIEF, len(_SCATTERS_MS))[:, None] / (_SPEED_UP_BELIEF.sum() * len(_SCATTERS_MS))
_SITE_CHANGE = 0.002
_SITE_TRANSITIONS = (1 - _SITE_CHANGE) * np.eye(len(_SITE_BELIEF)) + _SITE_CHANGE * _SITE_BELIEF
_FORGETTING = STEP_H / (14 * 24)
"""While steps are set aside, what was believed before them goes stale."""


def filter_levels(power: Floats, peak: Floats, speed_ms: Floats, held_back: Flags, aside: Flags) -> Floats:
    """Steps by `LEVELS`: the belief after each step, from its mean power, its highest power and its mean speed."""
    beliefs = np.empty((len(power), len(LEVELS)))
    joint = _SITE_BELIEF * FIRST_BELIEF
    for chunk in (slice(start, start + _CHUNK_STEPS) for start in range(0, len(power), _CHUNK_STEPS)):
        likelihoods = _likelihoods(power[chunk], peak[chunk], speed_ms[chunk], held_back[chunk]).astype(float)
        joints = np.empty_like(likelihoods)
        steps = zip(aside[chunk].tolist(), np.isfinite(peak[chunk]).tolist(), strict=True)
        for step, (is_aside, is_read) in enumerate(steps):
            if is_aside or step % _RESCALED_EVERY == 0:
                joint = joint / joint.sum()
            if is_aside:
                joint = (1 - _FORGETTING) * joint + _FORGETTING * _SITE_BELIEF * FIRST_BELIEF
            if is_read:  # time without a reading changes nothing
                joint = _SITE_TRANSITIONS.dot(joint).dot(TRANSITIONS) * likelihoods[step]
            joints[step] = joint
        beliefs[chunk] = joints.sum(axis=1)
    return np.asarray(beliefs / beliefs.sum(axis=1, keepdims=True))


def _likelihoods(power: Floats, peak: Floats, speed_ms: Floats, held_back: Flags) -> Floats:
    """Steps by sites by levels, in single precision, whose logarithms the processor takes several at a time."""
    weights = _INDEPENDENT_SHARE * np.nan_to_num(np.interp(speed_ms + 0 * power, _TELLING_SPEEDS_MS, [0, 1, 1, 0]))
    likelihoods = np.ones((len(power), len(_SITE_BELIEF), len(LEVELS)), np.float32)
    telling = weights > 0
    chances = _chances(power[telling].clip(0, 1), speed_ms[telling], held_back[telling])
    likelihoods[telling] = np.exp(np.log(chances) * weights[telling, None, None].astype(np.float32))
    # Power that was made proves the turbines that made it, in any wind.
    is_possible = ~(peak.clip(max=1)[:, None] > _TOP * LEVELS + 0.003)
    return np.asarray(likelihoods * np.where(is_possible, 1, 1e-9).astype(np.float32)[:, None])


def _chances(power: Floats, speed_ms: Floats, held_back: Flags) -> Floats:
    """Of power within a small band about what was read or, at an export limit, of any more."""
    margin = (0.002 + 0.04 * power)[:, None]
    levels = np.maximum(LEVELS, 1e-9)
    low = (power[:, None] - margin) / levels
    high = np.where(held_back[:, None], np.inf, power[:, None] + margin) / levels
    running = _share_below(high, speed_ms) - _share_below(low, speed_ms)
    troubled = (high.clip(0, 1) - low.clip(0, 1) + (low <= 0)) / 2
    otherwise = (_PASSING_TROUBLE * troubled + 1e-7).astype(np.float32)
    return np.asarray((1 - _PASSING_TROUBLE) * running.clip(0) + otherwise[:, None])


def _share_below(shares: Floats, speed_ms: Floats) -> Floats:
    """Steps by sites by levels: the chance that the running turbines give no more than these shares."""
    needed_ms = np.interp(shares, _CURVE_SHARES, _CURVE_SPEEDS_MS).astype(np.float32)
    site_ms = (speed_ms[:, None] * np.repeat(_SPEED_UPS, len(_SCATTERS_MS))).astype(np.float32)
    scatter_ms = np.tile(_SCATTERS_MS, len(_SPEED_UPS)).astype(np.float32)
    on_slope = sigmoid((needed_ms[:, None] - site_ms[..., None]) / scatter_ms[:, None])
    along_plateau = ((shares - _CURVE_SHARES[-1]) / (_TOP - _CURVE_SHARES[-1])).clip(0, 1).astype(np.float32)
    return np.asarray((on_slope + (1 - on_slope) * along_plateau[:, None]) * (shares > 0)[:, None])


def speed_giving(share: Floats) -> Floats:
    """The wind that a farm's power implies."""
    return np.asarray(np.interp(share, [*_CURVE_SHARES, 1], [*_CURVE_SPEEDS_MS, 15]))
