"""What happens once at the start of a run and once at its end, whichever of its processes gets there first."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import dagster as dg

from wind_assets.defs import internals
from wind_assets.defs.deployment import Names
from wind_assets.defs.external import changed_files
from wind_assets.defs.project import Project
from wind_assets.defs.retention import prune_runs, prune_weights, remove_abandoned_drafts
from wind_assets.defs.runs import end_dead_runs, has_steps_left, routine_of, tags_of, take_turn
from wind_assets.defs.tracking import RunGroup
from wind_assets.defs.webhook import report_run
from wind_assets.errors import InputError
from wind_assets.lake.reserve import draw_on_reserve, keep_reserve
from wind_assets.operation.healing import set_aside_damaged
from wind_assets.operation.publishing import LAKE_IS_PUBLISHED, publish
from wind_assets.operation.runs import FILES_ARE_READ, RunRecord
from wind_assets.operation.turns import Turn, signs_of_life
from wind_assets.reading.cache.reader import forget_unused_feeds

log = logging.getLogger(__name__)

LAST_CHECK = "every_farm_was_read"


@contextmanager
def taking_part(project: Project, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    """One process's share of a run. The first starts the run, and the one that leaves no step to do ends it."""
    shortage = draw_on_reserve(project.lake)
    record = RunRecord(project.lake, run.run_id)
    record.note({"disk_has_room": {"lake": shortage} if shortage else {}})
    with signs_of_life(project.lake, run.run_id):
        record.settled("start", lambda: _start(project, instance, record))
        try:
            yield
        finally:
            if not has_steps_left(instance, run, Names(project.name)):
                end_run(project, instance, run)


def _start(project: Project, instance: dg.DagsterInstance, record: RunRecord) -> None:
    if project.fetched:
        record.note({FILES_ARE_READ: project.fetched})
    with suppress(InputError):  # the first step to need the settings fails, and says why
        record.note(project.settings_findings)
    record.forget_older_runs()
    project.lake.finish_writes()
    end_dead_runs(project.lake, instance)
    internals.tag_run(instance, record.run_id, tags_of(project))
    project.keep_good_settings()
    # Before any step, so that Dagster knows which version of the files this run has read.
    for observation in changed_files(instance, project):
        instance.report_runless_asset_event(observation)


@contextmanager
def training(project: Project, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    """One run at a time rewrites the lake's tables. It keeps its turn until it ends."""

    def prepare() -> None:
        remove_abandoned_drafts(project)
        set_aside_damaged(project.lake, is_training=True)

    turn = Turn(project.lake, run.run_id)
    take_turn(turn, instance)
    RunRecord(project.lake, run.run_id).settled("training", prepare)
    shortage = draw_on_reserve(project.lake)
    if shortage:
        turn.give_up()
        raise OSError(shortage)
    try:
        yield
    finally:
        with suppress(OSError):  # a full disk has its own alert
            turn.renew()


def end_run(project: Project, instance: dg.DagsterInstance, run: dg.DagsterRun) -> None:
    """Tidy up, publish and tell the alerts. Each is done even if the one before it fails."""
    record = RunRecord(project.lake, run.run_id)
    turn = Turn(project.lake, run.run_id)

    def end() -> None:
        states = internals.step_states(instance, run.run_id)
        unfinished = [step for step, state in states.items() if state not in ("SUCCESS", "SKIPPED")]
        has_succeeded = bool(states) and did_its_work(unfinished)
        has_trained = turn.is_taken
        with ExitStack() as stack:
            stack.callback(report_run, project, run.job_name, record, has_succeeded=has_succeeded)
            stack.callback(_publish, project, record, verifies=has_trained)
            stack.callback(turn.give_up)
            record.forget_tables()
            RunGroup(project, run).end(has_succeeded=has_succeeded)
            if has_trained:
                _tidy_up(project, instance, run)

    record.settled("end", end)


def did_its_work(failed_steps: Iterable[str]) -> bool:
    """The last step only fails a run for faults that have alerts of their own."""
    return all(step.endswith(LAST_CHECK) for step in failed_steps)


def _tidy_up(project: Project, instance: dg.DagsterInstance, run: dg.DagsterRun) -> None:
    prune_weights(project)
    forget_unused_feeds()
    prune_runs(instance, project)
    if routine_of(project, run.job_name):
        keep_reserve(project.lake)


def _publish(project: Project, record: RunRecord, *, verifies: bool) -> None:
    findings = publish(project.lake, project.settings, verifies=verifies)
    for finding in findings.values():
        log.warning("%s", finding)
    record.note({LAKE_IS_PUBLISHED: findings})
