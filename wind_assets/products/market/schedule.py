"""A bid as an ENTSO-E schedule document: IEC 62325-451-2, version 5.2."""

import hashlib
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from wind_assets.core.hours import wall_clock
from wind_assets.errors import InputError
from wind_assets.lake.state import State
from wind_assets.lake.store import Lake
from wind_assets.settings.sections import ScheduleSettings

NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"
_LAST_REVISION = 999
_ACTIVE_POWER = "8716867000016"
_SCHEDULE = _DETAILED = _FIXED_BLOCKS = _DAY_AHEAD = "A01"
_INTRADAY = "A18"
_BY_METERING_POINT, _BY_PARTY = "A02", "A03"


def schedule_document(bid: pd.DataFrame, lake: Lake, settings: ScheduleSettings) -> bytes:
    """Each document of the same bid has a higher revision number than the last, which the lake remembers."""
    unset = [f"market.ess.{name}" for name in ("sender", "receiver", "area") if not getattr(settings, name)]
    if unset:
        raise InputError(f"wind.toml: a schedule document needs {' and '.join(unset)}.")
    steps = (bid["end"] - bid["start"]).unique()
    if len(steps) > 1:
        raise InputError("A schedule document needs steps of one length, and this day has a short one. Use 30min.")
    first = bid.iloc[0]
    is_intraday = pd.isna(first["gate_time"])
    whose = hashlib.sha256(f"{first['kind']} {first['name']} {is_intraday}".encode()).hexdigest()[:8]
    document_id = f"{settings.document_id}-{first['day']:%Y%m%d}-{whose}"
    revision = _next_revision(lake, str(first["day"]), document_id)
    point = settings.metering_points.get(first["name"])

    def add(parent: Element, tag: str, text: object, *, is_code: bool = False) -> None:
        SubElement(parent, tag, {"codingScheme": settings.coding_scheme} if is_code else {}).text = str(text)

    def add_interval(parent: Element, tag: str) -> None:
        interval = SubElement(parent, tag)
        add(interval, "start", f"{bid['start'].iloc[0]:%Y-%m-%dT%H:%MZ}")
        add(interval, "end", f"{bid['end'].iloc[-1]:%Y-%m-%dT%H:%MZ}")

    document = Element("Schedule_MarketDocument", xmlns=NAMESPACE)
    add(document, "mRID", document_id)
    add(document, "revisionNumber", revision)
    add(document, "type", _SCHEDULE)
    add(document, "process.processType", _INTRADAY if is_intraday else _DAY_AHEAD)
    add(document, "process.classificationType", _DETAILED)
    for party in ("sender", "receiver"):
        add(document, f"{party}_MarketParticipant.mRID", getattr(settings, party), is_code=True)
        add(document, f"{party}_MarketParticipant.marketRole.type", getattr(settings, f"{party}_role"))
    add(document, "createdDateTime", f"{wall_clock():%Y-%m-%dT%H:%M:%SZ}")
    add_interval(document, "schedule_Time_Period.timeInterval")
    add(document, "domain.mRID", settings.area, is_code=True)

    series = SubElement(document, "TimeSeries")
    add(series, "mRID", whose)
    add(series, "version", revision)
    add(series, "businessType", settings.business_type)
    add(series, "product", _ACTIVE_POWER)
    add(series, "objectAggregation", _BY_METERING_POINT if point else _BY_PARTY)
    add(series, "in_Domain.mRID", settings.area, is_code=True)
    if point:
        add(series, "marketEvaluationPoint.mRID", point, is_code=True)
    add(series, "in_MarketParticipant.mRID", settings.sender, is_code=True)
    add(series, "measurement_Unit.name", "MAW")
    add(series, "curveType", _FIXED_BLOCKS)
    period = SubElement(series, "Period")
    add_interval(period, "timeInterval")
    add(period, "resolution", f"PT{steps[0] // pd.Timedelta(minutes=1)}M")
    for position, power_mw in enumerate(bid["bid_mw"], 1):
        step = SubElement(period, "Point")
        add(step, "position", position)
        add(step, "quantity", f"{power_mw:.3f}")
    ElementTree.indent(document)
    return bytes(ElementTree.tostring(document, "UTF-8", xml_declaration=True)) + b"\n"


def _next_revision(lake: Lake, day: str, document_id: str) -> int:
    state = State(lake.state.folder / "schedules")
    with lake.lock("schedules"):
        revisions = state.read(day)
        revision = int(revisions.get(document_id, 0)) + 1
        if revision > _LAST_REVISION:
            raise InputError(f"{document_id}: has had {_LAST_REVISION} revisions. Change market.ess.document_id.")
        state.write(day, revisions | {document_id: revision})
    return revision
