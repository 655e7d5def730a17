import pytest

from benchmarks.soak.mishaps import MISHAPS
from benchmarks.soak.year import soak

pytestmark = pytest.mark.slow


def test_a_month_with_every_short_mishap_breaks_no_promise(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    ledger, mishaps = soak(tmp_path, seed=0, days=36, stride_days=1, most_quiet=0)
    assert {one.name for one in MISHAPS if one.days <= 2} - {one.name for one in mishaps} <= {"full_disk"}
    assert (ledger.missed, ledger.n_rows_lost, ledger.broken) == ([], 0, [])
