"""`make soak`. Exits with 1 if a promise is broken."""

import argparse
import os
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd

from benchmarks.soak.promises import Ledger
from benchmarks.soak.year import soak

_MOST_GROWTH = 1.2
_MONTH_DAYS = 30


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--stride-days", type=int, default=7, help="from one lived day to the next; 1 has every night")
    options = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix=f"soak-{options.seed}-"))
    os.environ |= {"XDG_CACHE_HOME": str(root / "cache"), "NO_PROXY": "127.0.0.1"}
    print(f"Seed {options.seed}, {options.days} days of simulated power. Its log: {root / 'service.log'}", flush=True)
    ledger, mishaps = soak(root, options.seed, options.days, options.stride_days, most_quiet=8 // options.stride_days)

    print(f"Mishaps: {_listed(Counter(mishap.name for mishap in mishaps))}")
    if not ledger.world.has_own_disk:
        print("No file system could be mounted, so no disk was filled.")
    print(f"Forecasts missed: {len(ledger.missed)} of {ledger.n_due}", *ledger.missed, sep="\n  ")
    print(f"Rows lost: {ledger.n_rows_lost}")
    print(f"Alerts started: {_listed(ledger.alerts('started'))}")
    print(f"Alerts still open: {_listed(ledger.alerts('started') - ledger.alerts('ended'))}")
    growth = _print_growth(ledger, options.days)
    print(f"Other promises broken: {len(ledger.broken)}", *ledger.broken, sep="\n  ")
    return int(bool(ledger.missed or ledger.n_rows_lost or ledger.broken or growth > _MOST_GROWTH))


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in sorted(counts.items())) or "none"


def _print_growth(ledger: Ledger, days: int) -> float:
    """Of the last whole month over the second."""
    daily_mb = pd.DataFrame(ledger.sizes_mb).T.fillna(0)
    n_months = days // _MONTH_DAYS
    monthly_mb = daily_mb.groupby(daily_mb.index // _MONTH_DAYS + 1).mean().iloc[: max(n_months, 1)]
    table = monthly_mb.loc[:, monthly_mb.max() > 0.2].assign(all=monthly_mb.sum(axis=1)).rename_axis("month")
    print("Mean MB outside the record and the data tables:", table.to_markdown(floatfmt=".1f"), sep="\n")
    if n_months < 3:
        return 1
    growth = float(table["all"].iloc[-1] / table["all"].iloc[1])
    print(f"Month {n_months} is {growth:.2f} times month 2, and may be {_MOST_GROWTH}.")
    return growth


if __name__ == "__main__":
    raise SystemExit(main())
