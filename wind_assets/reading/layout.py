"""Which files of a fleet folder belong to which farm. Names are matched against listings, never joined into paths."""

import logging
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from pathlib import Path

from wind_assets.core.files import safe_name
from wind_assets.core.runtime import lazy
from wind_assets.errors import InputError
from wind_assets.reading.formats import DATASET_MARKS, SUFFIXES
from wind_assets.reading.interpretation import Choice, Interpretation, Origin
from wind_assets.reading.units import plain

log = logging.getLogger(__name__)

PAPER_FOLDER = "Data_Per_Wind_Farm"
HISTORY_PREFIX = "open_meteo_era5_"
"""Starts the names of the files that `download history` writes."""
_FARM_PARTS = {
    "observations": "observations",
    "nwp": "weather_forecasts",
    "availability": "availability_plans",
    "reference": "reference_forecasts",
    "vendors": "vendor_forecasts",
    "power_curves": "farms",
}
"""Each with the table that it goes into."""
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".bak", ".old", "~")


def _listing(folder: Path) -> list[os.DirEntry[str]]:
    """What a folder holds, without hidden files and the locks that Excel leaves."""
    if not folder.is_dir():
        return []
    with os.scandir(folder) as entries:
        return sorted((entry for entry in entries if not entry.name.startswith((".", "~$"))), key=attrgetter("name"))


def _entries(folder: Path) -> list[Path]:
    return [folder / entry.name for entry in _listing(folder)]


def _stem(path: Path | os.DirEntry[str]) -> str | None:
    """The name of a table without its endings, or of a folder. None for any other file."""
    if path.is_dir():
        return path.name
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    if name.lower().endswith(SUFFIXES):
        return name.rpartition(".")[0]
    return name.partition(".")[0] if _is_a_dataset(path) else None


def _is_a_dataset(path: Path | os.DirEntry[str]) -> bool:
    """Weather services name theirs like `gfs.t00z.pgrb2.0p25.f003`."""
    with suppress(OSError):
        if path.is_file() and not path.name.lower().endswith(_UNFINISHED):
            with Path(path).open("rb") as file:
                return file.read(4).startswith(DATASET_MARKS)
    return False


def _passed_over(folder: Path) -> Iterator[Path]:
    for entry in _listing(folder):
        if entry.is_dir():
            yield from _passed_over(folder / entry.name)
        elif _stem(entry) is None:
            yield folder / entry.name


def _tables_called(folder: Path, name: str) -> list[Path]:
    return [path for path in _entries(folder) if path.is_file() and plain(_stem(path)) == name]


def tables_by_name(folder: Path) -> dict[str, list[Path]]:
    """For each name, the file `name.csv` or its like, and the files under the folder `name/`."""
    found: dict[str, list[Path]] = defaultdict(list)
    for entry in _listing(folder):
        name = _stem(entry)
        path = folder / entry.name
        if name is not None:
            found[name] += chain(*tables_by_name(path).values()) if entry.is_dir() else [path]
    return dict(found)


def files_in(paths: Iterable[Path]) -> list[Path]:
    """With each folder's tables in its place."""
    return [file for path in paths for file in (chain(*tables_by_name(path).values()) if path.is_dir() else [path])]


def is_paper_file(path: Path) -> bool:
    with path.open("rb") as file:
        return b"Turn_off" in file.read(8192).replace(b"\0", b"")


@dataclass(frozen=True)
class Layout:
    """A fleet folder's files, by farm and by kind."""

    folder: Path

    def __post_init__(self) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder}: no such folder. `wind-assets simulate` writes an example of a fleet folder."
            )

    @property
    def cached_as(self) -> Path | None:
        """What the cache of read files knows this fleet by. None where it has no files."""
        return self.folder

    @lazy
    def farms_file(self) -> Path | None:
        files = self._farms_files
        if len(files) > 1:
            raise InputError(f"{files[0]}: {files[1].name} lists the farms too. Keep one of them.")
        return files[0] if files else None

    @lazy
    def _farms_files(self) -> list[Path]:
        return _tables_called(self.folder, "farms")

    @lazy
    def paper_files(self) -> dict[str, Path]:
        """The paper's data set as downloaded: a file for each farm, here or in its own folder."""
        paths = [*_entries(self.folder), *_entries(self.folder / PAPER_FOLDER), *_entries(self.folder / "observations")]
        return {path.stem: path for path in paths if path.suffix.lower() == ".csv" and is_paper_file(path)}

    @lazy
    def _observations(self) -> dict[str, list[Path]]:
        return tables_by_name(self.folder / PAPER_FOLDER) | self._own_observations

    @lazy
    def _own_observations(self) -> dict[str, list[Path]]:
        return tables_by_name(self.folder / "observations")

    def observations(self, farm_id: str) -> list[Path]:
        return _files_of(farm_id, self._observations)

    @lazy
    def fleet_files(self) -> list[Path]:
        """`observations.csv` or its like, which holds several farms."""
        return _tables_called(self.folder, "observations")

    def unclaimed_observations(self, farm_ids: Iterable[str]) -> list[Path]:
        """The files under `observations/` that are named after no farm, and so may hold several."""
        known = _names_of(farm_ids)
        return [path for name, paths in self._own_observations.items() if plain(name) not in known for path in paths]

    def observations_or_paper_file(self, farm_id: str) -> list[Path]:
        is_of_paper = not self._farms_files and farm_id in self.paper_files
        return [self.paper_files[farm_id]] if is_of_paper else self.observations(farm_id)

    def without_observations(self, farm_id: str) -> str:
        """The error's message for a farm that has none."""
        return (
            f"{self.folder / 'observations'}/{farm_id}.csv: is missing. "
            "A farm that has not started needs only the file's header, or the role target and a weather forecast."
        )

    def references(self, farm_id: str) -> list[Path]:
        return _files_of(farm_id, self._references)

    def plans(self, farm_id: str) -> list[Path]:
        return _files_of(farm_id, self._plans)

    def power_curves(self, farm_id: str) -> list[Path]:
        return _files_of(farm_id, self._power_curves)

    @lazy
    def _references(self) -> dict[str, list[Path]]:
        return tables_by_name(self.folder / "reference")

    @lazy
    def _plans(self) -> dict[str, list[Path]]:
        return tables_by_name(self.folder / "availability")

    @lazy
    def _power_curves(self) -> dict[str, list[Path]]:
        return tables_by_name(self.folder / "power_curves")

    def providers(self, farm_id: str) -> dict[str, list[Path]]:
        return _feeds_of(farm_id, self._weather)

    def vendors(self, farm_id: str) -> dict[str, list[Path]]:
        return _feeds_of(farm_id, self._vendors)

    def provider_names(self) -> set[str]:
        return {name for providers in self._weather.values() for name in providers}

    @lazy
    def _weather(self) -> dict[str, dict[str, list[Path]]]:
        return _feeds_in(self.folder / "nwp")

    @lazy
    def _vendors(self) -> dict[str, dict[str, list[Path]]]:
        return _feeds_in(self.folder / "vendors")

    def files_under(self, part: str) -> list[Path]:
        return [path for paths in tables_by_name(self.folder / part).values() for path in paths]

    def farm_folder(self, kind: str, farm_id: str) -> Path:
        """Where to add files of a `kind`, such as `observations`, to a farm."""
        existing = (path for path in _entries(self.folder / kind) if path.is_dir() and is_named(path.name, farm_id))
        return next(existing, self.folder / kind / safe_name(farm_id))

    def unused_files(self, farm_ids: list[str], shared: Collection[Path]) -> dict[str, list[Interpretation]]:
        """By the table that they would go into. Each gets a warning."""
        known = _names_of(farm_ids)
        used = {place for file in shared for place in (file, *file.parents)}
        found: dict[str, list[Interpretation]] = {}
        for part, table in _FARM_PARTS.items():
            reasons = {}
            for path in _entries(self.folder / part):
                if plain(_stem(path)) not in known and path not in used:
                    reasons[path] = "it is not a table or a folder named after a farm of farms.csv"
                else:
                    reasons |= dict.fromkeys(
                        _passed_over(path), "its name does not end as a table's does, such as .csv"
                    )
            for path, reason in reasons.items():
                log.warning("%s is not read: %s", path, reason)
                found.setdefault(table, []).append(
                    Interpretation(path, {"unused": {"file": Choice(f"as {reason}", Origin.UNUSED)}})
                )
        return found

    def refuse_misplaced_runs(self, farm_id: str) -> None:
        for part, words, feed in (("nwp", "weather", "provider"), ("vendors", "bought", "vendor")):
            for entry in _listing(self.folder / part):
                if entry.is_file() and is_named(_stem(entry) or "", farm_id):
                    raise InputError(f"{entry.path}: a {words} forecast goes in {part}/<farm_id>/<{feed}>.csv.")


def own_and_shared(folder: Path, part: str) -> dict[str, list[Path]]:
    """The tables under `<part>/` by their names, and `<part>.csv` or its like under the empty name."""
    shared = _tables_called(folder, part)
    return ({"": shared} if shared else {}) | tables_by_name(folder / part)


def _feeds_in(part: Path) -> dict[str, dict[str, list[Path]]]:
    """By the plain name of a farm's folder, and then by provider or vendor."""
    found: dict[str, dict[str, list[Path]]] = defaultdict(dict)
    for folder in _entries(part):
        found[plain(folder.name)] |= tables_by_name(folder)
    return dict(found)


def _feeds_of(farm_id: str, by_farm: dict[str, dict[str, list[Path]]]) -> dict[str, list[Path]]:
    folders = (by_farm.get(name, {}) for name in sorted(_names_of([farm_id])))
    return {name: paths for feeds in folders for name, paths in feeds.items() if paths}


def _names_of(farm_ids: Iterable[str]) -> set[str]:
    return {plain(name) for farm_id in farm_ids for name in (farm_id, safe_name(farm_id))}


def _files_of(farm_id: str, by_name: dict[str, list[Path]]) -> list[Path]:
    names = _names_of([farm_id])
    return [path for name, paths in by_name.items() if plain(name) in names for path in paths]


def is_named(name: str, farm_id: str) -> bool:
    return plain(name) in (plain(farm_id), plain(safe_name(farm_id)))
