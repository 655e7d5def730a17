import os

import pytest

from wind_assets.defs.project import Project
from wind_assets.defs.webhook import report_failure
from wind_assets.lake.store import Lake

TEXT = "wind-assets: <!channel> @everyone [a](b) & " + "a long line\n" * 400


@pytest.mark.parametrize(
    ("path", "form"),
    [
        ("/services/T01/B02/secret", "slack"),
        ("/api/webhooks/1/secret", "discord"),
        ("/workflows/0a1b/triggers/manual/paths/invoke", "teams"),
    ],
)
@pytest.mark.parametrize("is_named", [False, True])
def test_each_service_gets_its_own_form_with_all_the_text(tmp_path, webhook_calls, monkeypatch, path, form, is_named):
    if is_named:
        monkeypatch.setenv("WIND_OPERATION__WEBHOOK_FORMAT", form)
    else:
        monkeypatch.setenv("WIND_OPERATION__WEBHOOK_URL", os.environ["WIND_OPERATION__WEBHOOK_URL"] + path)
    report_failure(Project(Lake(tmp_path)), "run", None, TEXT)

    if form == "slack":
        texts = [call["text"] for call in webhook_calls]
        assert "&lt;!channel&gt;" in texts[0]
    elif form == "discord":
        texts = [call["content"] for call in webhook_calls]
        assert max(map(len, texts)) <= 2000
        assert all(call["allowed_mentions"] == {"parse": []} for call in webhook_calls)
    else:
        [[attachment]] = [call["attachments"] for call in webhook_calls]
        assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
        texts = [run["text"] for block in attachment["content"]["body"] for run in block["inlines"]]
    assert sum(text.count("a long line") for text in texts) == 400
