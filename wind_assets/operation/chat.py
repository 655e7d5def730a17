"""An alert's post in the form that each chat service takes. The text stays text, and mentions nobody."""

import re
from collections.abc import Mapping
from html import escape

_SERVICES = {
    "slack": r"//hooks\.slack(-gov)?\.com/|/services/T\w+/B\w+/",
    "discord": r"/api/(v\d+/)?webhooks/",
    "teams": r"\.(logic\.azure|powerplatform|webhook\.office)\.\w+[:/]|/workflows/\w+/triggers/|/webhookb2/",
}
"""By their webhooks' addresses."""
_MOST_CHARACTERS = {"slack": 3_000, "discord": 2_000, "teams": 8_000}


def posts_for(url: str, form: str, body: Mapping[str, object]) -> list[Mapping[str, object]]:
    """The JSON of each post. `body` is that of the form `json`, and a long text takes several of any other."""
    if form == "auto":
        form = next((name for name, pattern in _SERVICES.items() if re.search(pattern, url)), "json")
    if form == "json":
        return [body]
    parts = re.findall(
        rf"(?s).{{1,{_MOST_CHARACTERS[form] - 1}}}(?:\n|$)|.{{{_MOST_CHARACTERS[form]}}}", str(body["text"])
    )
    return [_post(form, part.strip()) for part in parts]


def _post(form: str, text: str) -> Mapping[str, object]:
    if form == "slack":
        return {"text": escape(text, quote=False), "mrkdwn": False}
    if form == "discord":
        return {"content": text, "allowed_mentions": {"parse": []}}
    lines = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]} for line in text.splitlines()]
    card = {"$schema": "http://adaptivecards.io/schemas/adaptive-card.json", "type": "AdaptiveCard", "version": "1.4"}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card | {"body": lines}}
    return {"type": "message", "attachments": [attachment]}
