"""Room that is set aside on the lake's disk, so that forecasts and alerts go on for a while when it fills."""

import shutil

from wind_assets.core.files import write_atomically
from wind_assets.lake.store import Lake

RESERVE_FILE = "_state/reserve"
_RESERVE_BYTES = 16 * 2**20
_NEARLY_FULL_BYTES = 4 * 2**20


def keep_reserve(lake: Lake) -> None:
    """Set it aside, if it is not there and the disk has room to spare."""
    path = lake.root / RESERVE_FILE
    if not (path.exists() and path.stat().st_size) and shutil.disk_usage(lake.root).free > 4 * _RESERVE_BYTES:
        write_atomically(path, lambda draft: draft.write_bytes(bytes(_RESERVE_BYTES)))


def draw_on_reserve(lake: Lake) -> str | None:
    """Give it up if the disk is nearly full, and say so. Its file stays empty until somebody has made room."""
    path = lake.root / RESERVE_FILE
    is_drawn = path.exists() and not path.stat().st_size
    needed_bytes = 2 * _RESERVE_BYTES if is_drawn else _NEARLY_FULL_BYTES
    if not lake.root.exists() or shutil.disk_usage(lake.root).free >= needed_bytes:
        return None
    if path.exists():
        path.write_bytes(b"")
    return f"{lake.root}: No space left on its disk, or nearly none. Nothing is trained, and forecasts will soon stop."
