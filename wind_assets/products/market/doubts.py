"""What speaks against sending a bid: it is stale, it lacks weather, or it lacks a farm."""

from datetime import timedelta

import pandas as pd

from wind_assets.errors import Findings, counted
from wind_assets.models.features.tasks import WEATHER_BASES
from wind_assets.products.market.day import gate_time, local_day
from wind_assets.products.market.desk import Bid, Desk
from wind_assets.products.outlook import HOUR
from wind_assets.settings import Settings


def doubts_about(bid: Bid, now: pd.Timestamp, settings: Settings) -> list[str]:
    """Sentences, each of which names the bid."""
    first = bid.iloc[0]
    issue_time = bid["issue_time"].max()
    gate = first["gate_time"]
    moment = now if pd.isna(gate) else min(now, gate)
    issued = f"its forecast was issued at {issue_time:%Y-%m-%d %H:%M} UTC"
    found = []
    if moment - issue_time > settings.operation.late_after_h * HOUR:
        found.append(
            f"is stale: {issued}, {_age(moment - issue_time)} {'ago' if moment == now else 'before it closed'}."
        )
    if issue_time > gate:
        found.append(f"was not there at gate closure: {issued}.")
    n_blind = int((~bid["basis"].isin(WEATHER_BASES)).sum())
    if n_blind:
        farms = f", at {first['without_weather']}" if first["kind"] == "portfolio" else ""
        found.append(f"has no weather behind {n_blind} of its {len(bid)} steps{farms}.")
    if bid["weather_age_h"].max() > settings.market.oldest_weather_h:
        found.append(f"rests on stale weather, which was up to {bid['weather_age_h'].max():.0f} hours old.")
    if pd.notna(first["missing_farms"]):
        found.append(f"lacks {first['missing_farms']}.")
    return [f"The bid of {first['name']} for {first['day']} {doubt}" for doubt in found]


def too_late(bid: Bid, now: pd.Timestamp) -> list[str]:
    first, over = bid.iloc[0], now - bid["end"].iloc[-1]
    late = f"The bid of {first['name']} for {first['day']} is stale: that day ended {_age(over)} ago."
    return [late] if over >= timedelta(0) else []


def unsafe_bids(desk: Desk, now: pd.Timestamp, settings: Settings) -> Findings:
    """By portfolio, the doubts about the next day's bid, from some hours before its gate closes until it begins."""
    found: dict[str, str] = {}
    for subject in desk.subjects if desk.market.gate_closure is not None else ():
        if subject.kind == "portfolio":
            zone = desk.zone(subject)
            days = (local_day(now, zone) + timedelta(days=ahead) for ahead in (2, 1))
            due = (one for one in days if gate_time(one, zone, desk.market) - desk.market.warn_before_h * HOUR <= now)
            day = next(due, None)
            if day:
                bid = desk.day_ahead(subject, day, now)
                none = [f"No forecast covers the bid of {subject.name} for {day}. Check `horizon_h` and its farms."]
                doubts = none if bid is None else doubts_about(bid, now, settings)
                gate = f"Gate closure is at {gate_time(day, zone, desk.market):%H:%M} UTC."
                found |= {subject.name: " ".join([*doubts, gate])} if doubts else {}
    return found


def _age(length: pd.Timedelta) -> str:
    return counted(length // HOUR, "hour") if length < 72 * HOUR else counted(length.days, "day")
