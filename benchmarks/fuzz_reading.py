"""`make fuzz`: damaged copies of sample files through every reader, under a cap on memory. Exits with 1 on a fault."""

import argparse
import gzip
import io
import logging
import random
import re
import resource
import signal
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

from wind_assets.errors import InputError
from wind_assets.reading.farms import read_farms
from wind_assets.reading.folder import read_file
from wind_assets.reading.places import Place
from wind_assets.reading.plans import read_plan
from wind_assets.reading.power_curve import read_power_curve
from wind_assets.reading.samples import FarmFacts
from wind_assets.settings.file_rules import FileRule
from wind_assets.wakes.scada import read_scada
from wind_assets.wakes.turbines import read_turbines

_MEMORY_BYTES = 4 * 2**30
_PATIENCE_S = 10
_FARM = FarmFacts(60, "Europe/London", Place(54.1, 6.2))
_TURBINES = b"turbine,x,y,rated_power_kw\nA,0,0,2000\nB,500,0,2000\n"
_PIECES = (
    *("", " ", "\n", "\r", "\0", '"', ",", ";", "\t", "#", "-", ":", "/", ".", "(", "[", "{", "\u00e9", "\ufeff"),
    *(
        "0",
        "25",
        "99",
        "9999",
        "1e999",
        "-1e308",
        "nan",
        "inf",
        "9" * 30,
        "0000-00-00",
        "24:00",
        "+25:00",
        "null",
        "[]",
    ),
    *("UTC", "CET", "(UTC+01:00)", "time", "Date", "Period", "start", "end", "issue_time", "MWh", "0.1 m/s", "height"),
    *("unit", "status", "Cancelled", "turbine", "lead", "value", "variable", "revision", "id", "%", "HE01", "counter"),
)


class Hang(BaseException):
    pass


def _samples(folders: list[Path]) -> dict[str, list[bytes]]:
    times = pd.date_range("2024-10-27", periods=30, freq="10min")
    table = pd.DataFrame({"time": times, "power_kw": 900.5, "wind_speed": range(30), "wind_direction": 270})
    workbook = io.BytesIO()
    table.to_excel(workbook, index=False)
    series = [table.to_csv().encode(), table.to_parquet(), workbook.getvalue(), gzip.compress(table.to_csv().encode())]
    series.append(table.assign(issue_time=times[0]).to_csv(index=False).encode())
    series += [path.read_bytes() for folder in folders for path in sorted(folder.glob("*_*")) if path.suffix != ".toml"]
    wind = (("time", "step"), np.ones((2, 3)), {"units": "m s**-1"})
    run = xarray.Dataset(
        {"u100": wind, "v100": wind}, {"time": times[:2], "step": ("step", [0, 3, 6], {"units": "hours"})}
    )
    runs = [bytes(run.to_netcdf(engine="netcdf4", format=form)) for form in ("NETCDF4", "NETCDF3_CLASSIC")]

    def of_fleets(pattern: str) -> list[bytes]:
        paths = (path for folder in folders for path in sorted(folder.glob(f"fleets/*/{pattern}")))
        return [path.read_bytes() for path in paths if path.is_file()]

    return {
        "series": series,
        "workbook": [content for content in series if content.startswith(b"PK")],
        "run": runs + of_fleets("nwp/**/*"),
        "shared": [table.assign(site="A").to_csv(index=False).encode(), b"time,A,B (kW)\n2024-01-01 00:00,1,2\n"],
        "scada": [pd.concat([table.assign(turbine="A"), table.assign(turbine="B")]).to_csv(index=False).encode()],
        "turbines": [_TURBINES],
        "farms": [
            b"farm_id,capacity_mw,role,latitude,longitude,timezone\nA,30,target,54,2,Europe/London\n",
            *of_fleets("farms.csv"),
        ],
        "plan": [
            b"start,end,available_mw,kind,known_time\n2024-01-01,,20,turbines,\n2024-02-01,2024-02-02,0,,2024-01-05\n",
            *of_fleets("availability/*"),
        ],
        "curve": [b"wind speed,power (kW)\n3,0\n6,500\n9,1500\n12,2000\n25,2000\n"],
    }


def _damaged(content: bytes, rng: random.Random) -> bytes:
    if content.startswith(b"PK") and rng.random() < 0.9:  # or its checksums would stop nearly all
        with zipfile.ZipFile(io.BytesIO(content)) as whole, zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
            harmed = rng.choice([name for name in whole.namelist() if re.search("sheet|styles|workbook|Strings", name)])
            for name in whole.namelist():
                archive.writestr(name, _damaged(whole.read(name), rng) if name == harmed else whole.read(name))
        return saved.getvalue()
    parts = re.findall(rb"\w+|\W", content)
    for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 4, 8])):
        place = int(len(parts) * rng.random() ** rng.choice([1, 2]))  # much that matters is near the top
        span = slice(place, place + rng.choices([0, 1, 3, 20, len(parts)], [4, 12, 2, 1, 1])[0])
        piece = rng.choice([rng.choice(_PIECES).encode(), rng.choice(parts or [b""]), rng.randbytes(1)])
        parts[span] = rng.choice([[piece], [piece], [], parts[span] * 2, [piece] * rng.choice([3, 3000])])
    return b"".join(parts)


def _read(kind: str, path: Path, turbines: pd.DataFrame, rng: random.Random) -> None:
    rule = FileRule(stamp=rng.choice([None, None, "start", "end", "change"]))
    readers = {
        "series": lambda: read_file(path, rng.choice([_FARM, _FARM, FarmFacts()]), [rule]),
        "workbook": lambda: read_file(path, _FARM, [rule]),
        "run": lambda: read_file(path, _FARM, [rule], part="nwp"),
        "shared": lambda: read_file(path, _FARM, [rule], "A"),
        "scada": lambda: read_scada({path: rule}, turbines),
        "turbines": lambda: read_turbines(path, FileRule()),
        "farms": lambda: read_farms(path, FileRule()),
        "plan": lambda: read_plan(path, FileRule(), _FARM),
        "curve": lambda: read_power_curve(path, FileRule()),
    }
    readers[kind]()


def _give_up(*_: object) -> None:
    raise Hang


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="of more series to start from")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable()
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    signal.signal(signal.SIGALRM, _give_up)
    rng = random.Random(options.seed)
    samples = _samples(options.folders)
    path = Path(tempfile.mkdtemp(prefix="fuzz-"), "export.csv")
    path.write_bytes(_TURBINES)
    turbines = read_turbines(path, FileRule())
    outcomes = Counter()
    deadline = time.monotonic() + options.seconds
    while time.monotonic() < deadline:
        kind = rng.choice(["series"] * 12 + ["workbook", "run", "plan"] * 2 + list(samples))
        path.write_bytes(_damaged(rng.choice(samples[kind]), rng))
        signal.alarm(_PATIENCE_S)
        try:
            _read(kind, path, turbines, rng)
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        except (Exception, Hang) as error:  # noqa: BLE001 - these are what is looked for
            ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "wind_assets" in frame.filename]
            fault = f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
            if fault not in outcomes:
                print(f"{fault}: {error!s:.120} {path.rename(path.with_stem(f'{kind}_{len(outcomes)}'))}", flush=True)
            outcomes[fault] += 1
        finally:
            signal.alarm(0)
    print(dict(outcomes))
    return int(bool(outcomes.keys() - {"read", "refused"}))


if __name__ == "__main__":
    raise SystemExit(main())
