"""`make bench-read`: 29 files shaped like the paper's data set, beside plain `pandas.read_csv`."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import run_python, show

_READERS = {
    "read_fleet": "from wind_assets.reading.folder import read_fleet; from wind_assets.settings import Settings\n"
    "print(len(read_fleet(folder, Settings()).observations))",
    "pandas": "import pandas as pd\n"
    "print(len(pd.concat(pd.read_csv(path, parse_dates=['time']) for path in folder.iterdir())))",
}


def main() -> None:
    rng = np.random.default_rng(0)
    times = pd.date_range("1980-01-01", "2019-12-31 23:00", freq="h")
    names = [
        "u100",
        "v100",
        "fsr",
        "Windspeed",
        "Scaled_Windspeed_(at_120m)",
        "Wind_Direction",
        "Power_of_V90",
        "Power",
    ]
    table = pd.DataFrame(rng.uniform(0, 20, (len(times), len(names))).astype("float32"), columns=names)
    with tempfile.TemporaryDirectory() as folder:
        first = Path(folder, "farm_0.csv")
        table.assign(time=times, Turn_off=1).to_csv(first)
        for number in range(1, 29):
            shutil.copy(first, first.with_stem(f"farm_{number}"))
        for name, code in _READERS.items():
            figures, rows = run_python("-c", f"import pathlib, sys; folder = pathlib.Path(sys.argv[1])\n{code}", folder)
            show(name, rows=int(rows), **figures)


if __name__ == "__main__":
    main()
