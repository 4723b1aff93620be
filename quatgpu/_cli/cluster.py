"""One job for each file: in turn, or on a Dask cluster whose workers see the same files."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from quatgpu_kernels.backends import threads

from .._io.notices import collected, optional_module, warn
from .._io.progress import with_progress

Job = Callable[[str, Path], None]


def _on_worker(job: Job, source: str, target: Path) -> list[str]:
    with threads.alone(), collected() as messages:
        job(source, target)
    return messages


def spread(job: Job, sources: Sequence[str], targets: Sequence[Path], address: str) -> None:
    """Outputs are atomic, so a job whose worker is lost can simply run again."""
    distributed = optional_module("distributed", "--scheduler", "dask")
    for source, target in zip(sources, targets):
        if os.path.realpath(source) == os.path.realpath(target):
            raise ValueError(
                f"{source}: with --scheduler, OUT cannot be IN: "
                "a job that ran again would turn it twice"
            )
    with distributed.Client(address, set_as_default=False) as client:
        futures = {
            client.submit(
                _on_worker, job, os.path.abspath(source), target.absolute(), pure=False
            ): source
            for source, target in zip(sources, targets)
        }
        failures = []
        for future in with_progress(
            distributed.as_completed(futures, loop=client.loop), lambda _: 1, len(futures), "files"
        ):
            try:
                messages = future.result()
            except (ValueError, OSError, ImportError) as error:
                failures.append(str(error))
            except Exception as error:  # The cluster's own, such as a job that kills its workers.
                failures.append(f"{futures[future]}: {type(error).__name__}: {error}")
            else:
                for message in messages:
                    warn(message)
    if failures:
        raise ValueError(f"{failures[0]} ({len(failures)} of {len(futures)} files failed)")


def run_jobs(
    job: Job, sources: Sequence[str], targets: Sequence[Path], scheduler: str | None
) -> None:
    if scheduler:
        return spread(job, sources, targets, scheduler)
    for done, (source, target) in enumerate(zip(sources, targets)):
        try:
            job(source, target)
        except (ValueError, OSError) as error:
            if done:
                raise ValueError(
                    f"{error} (the {done} files before this one were written)"
                ) from error
            raise
    return None
