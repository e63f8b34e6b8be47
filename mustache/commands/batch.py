"""`mustache batch`."""

import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gem5_configs.errors import RunError
from gem5_configs.release import PACKAGE_VERSION
from mustache.output.batch_view import batch_view, ending, plan_summary, plan_table
from mustache.studies import study_folder
from mustache.studies.digests import Digests
from mustache.studies.results import DIGESTS, read_manifest, read_study
from mustache.studies.running.local import run_locally
from mustache.studies.running.slurm import Submission, check_slurm, overriding
from mustache_base.errors import InputError

if TYPE_CHECKING:
    from mustache.studies.planning.plan import Plan

_SLURM = "Slurm"


def _flag(name: str, help: str, panel: str | None = _SLURM) -> typer.models.OptionInfo:
    return typer.Option(name, help=help, rich_help_panel=panel)


class Terminated(KeyboardInterrupt):
    """SIGTERM, which stops a batch as Ctrl-C does."""


def command(
    path: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="See docs/guides/studies.md.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="The study's folder. By default its `out`, or STUDY-results beside it.",
        ),
    ] = None,
    image: Annotated[
        Path | None, typer.Option(metavar="DIR", help="In place of the study's image.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers",
            "-j",
            min=1,
            metavar="N",
            help="Jobs at a time, by default one for each core. On Slurm, in each job array.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, _flag("--dry-run", "Check the study and list its jobs, but run none.", None)
    ] = False,
    slurm: Annotated[bool, _flag("--slurm", "Submit the jobs as arrays, and wait.")] = False,
    detach: Annotated[
        bool, _flag("--detach", "With --slurm or --collect: do not wait for the jobs.")
    ] = False,
    collect: Annotated[
        bool, _flag("--collect", "Wait for the jobs submitted earlier, and submit none.")
    ] = False,
    cancel: Annotated[bool, _flag("--cancel", "Cancel the jobs submitted earlier.")] = False,
) -> None:
    """Run a study: benchmarks x policies x machines x seeds, skipping the jobs that are done."""
    from mustache.studies.study_file import load_study

    if dry_run + collect + cancel > 1:
        raise InputError("give only one of --dry-run, --collect and --cancel")
    if detach and not (slurm or collect):
        raise InputError("--detach needs --slurm or --collect")
    study = load_study(path)
    if image is not None:
        study = study.model_copy(
            update={"image": str(image.absolute()), "kernel": None, "disk": None}
        )
    if workers is not None:
        limited = study.slurm.model_copy(update={"array_parallelism": workers})
        study = study.model_copy(update={"slurm": limited})
    own = os.path.expanduser(study.out or f"{path.stem}-results")  # noqa: PTH111 - as in planning
    shown = out or path.parent / own
    out = shown.resolve()
    signal.signal(signal.SIGTERM, _terminate)
    try:
        study_folder.check_folder(out, study.name)
        if cancel:
            _cancel(out)
            return
        if collect:
            read_manifest(out)
            with study_folder.held(out):
                _collect(out, wait=not detach)
        else:
            from mustache.studies.planning.plan import plan_study

            plan = plan_study(study, path, out, Digests(out / DIGESTS))
            for warning in plan.warnings:
                _say(f"warning: {warning}")
            if slurm:
                check_slurm(out, study.slurm)
                for name, option in overriding(plan.to_run(), study.slurm).items():
                    _say(f"warning: ${name} is ignored, since the study sets sbatch's --{option}")
            if dry_run:
                _tell_of_earlier_releases(out, shown)
                print(plan_table(plan))
                print(plan_summary(plan, [step.id for step in plan.to_run()]))
                return
            with study_folder.held(out):
                _run(plan, shown, workers, slurm=slurm, wait=not detach)
    except OSError as error:
        raise InputError(f"cannot use {error.filename or out}: {error.strerror}") from None
    except RunError as error:
        raise InputError(str(error)) from None
    except KeyboardInterrupt as stop:
        _say("interrupted. Finished jobs are kept, and the same command goes on from there")
        raise typer.Exit(143 if isinstance(stop, Terminated) else 130) from None

    results = read_study(out)
    print(ending(results, shown))
    acceptable = {"ok"}
    if Submission.read(out):
        _say(
            "The jobs go on without this command. --collect waits for them, and --cancel ends them"
        )
        acceptable |= set() if collect else {"pending"}
    if any(job.status not in acceptable for job in results.jobs):
        raise typer.Exit(1)


def _run(plan: "Plan", shown: Path, workers: int | None, *, slurm: bool, wait: bool) -> None:
    earlier = Submission.read(plan.out)
    if earlier and earlier.is_live():
        if not (slurm and study_folder.is_current(plan)):
            raise InputError(
                f"{plan.out} still has jobs on Slurm{', from other inputs' if slurm else ''}. "
                "Wait for them with --collect, or end them with --cancel"
            )
        _say("This study is on Slurm already, so nothing more is submitted")
        _collect(plan.out, wait=wait)
        return
    if earlier:
        earlier.forget()

    for release, folders in _tell_of_earlier_releases(plan.out, shown).items():
        study_folder.set_aside(plan.out, release, folders)
    steps = plan.to_run()
    step_ids = [step.id for step in steps]
    _say(plan_summary(plan, step_ids))
    study_folder.begin(plan, steps)
    if steps and slurm:
        submission = Submission(plan.out)
        try:
            submission.submit(steps, plan.study.slurm)
            _say(f"submitted as {submission.name}")
            if wait:
                _collect(plan.out, wait=True)
        except KeyboardInterrupt:
            _say("cancelling the jobs on Slurm")
            submission.cancel()
            raise
    elif steps:
        planned = (step.id for step in plan.jobs.values())
        with batch_view(step_ids, done_before=set(planned) - set(step_ids)) as view:
            run_locally(plan.out, steps, workers or len(os.sched_getaffinity(0)), view)
    if steps and (name := plan.changed_input()):
        _say(f"warning: {name} has changed since the batch began. For results of it, run it again")


def _tell_of_earlier_releases(out: Path, shown: Path) -> dict[str, list[Path]]:
    found = study_folder.earlier_results(out)
    for release, folders in found.items():
        place = shown / study_folder.place_for(out, release, folders).name
        _say(
            f"Release {release} made {len(folders)} of the results here, and this is "
            f"{PACKAGE_VERSION}. Running the batch makes them again, and keeps the earlier ones "
            f"in {place}, which `mustache compare` reads"
        )
    return found


def _collect(out: Path, *, wait: bool) -> None:
    if submission := Submission.read(out):
        with batch_view(submission.step_ids.values()) as view:
            submission.follow(view, wait=wait)


def _cancel(out: Path) -> None:
    submission = Submission.read(out)
    if submission is None:
        raise InputError(f"{out} has no jobs on Slurm")
    submission.cancel()
    _say("cancelled. Finished jobs are kept")


def _terminate(*_: object) -> None:
    raise Terminated


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
