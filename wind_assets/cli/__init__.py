"""The `wind-assets` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence

from wind_assets.cli import energy, files, market, serving, training, wakes
from wind_assets.core.runtime import collect_garbage_seldom
from wind_assets.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    collect_garbage_seldom()
    logger = logging.getLogger("wind_assets")
    progress = logging.StreamHandler(sys.stderr)
    progress.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logger.addHandler(progress)
    logger.setLevel(logging.INFO)
    try:
        return int(options.command(options) or 0)
    except InputError as error:
        print(f"wind-assets: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"wind-assets: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        logger.removeHandler(progress)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="wind-assets", description="Power forecasts for new wind farms.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for family in (training, serving, market, energy, wakes, files):
        family.add_commands(commands)
    return parser
