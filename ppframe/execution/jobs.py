"""Running functions on parts of staged arrays: on this machine's threads, or on the workers where the arrays lie."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np

from ppframe.execution.blocks import (
    Array,
    block_size,
    in_blocks,
    is_lazy,
    run_blocks,
    spans,
    unique_name,
    view,
)
from ppframe.execution.cluster import Future, client, cores, fused, start
from ppframe.execution.staging import Index, Staged, part_of

# Results are taken in after this many jobs for each core, so that few wait in memory and no core waits long.
_WAVE = 12
_WAVE_ON_CLUSTER = 32
_MERGED_AT_ONCE = 8


class Job(NamedTuple):
    """A call to be made. Its inputs are jobs, whose results the function gets; only those of `reading` are not."""

    function: Callable[..., Any]
    inputs: tuple[Any, ...]


def reading(staged: Staged, times: np.ndarray, points: Index) -> Job:
    """The job that fetches part of a staged array."""
    return Job(part_of, (staged, times, points))


def run_jobs(jobs: Iterable[Job]) -> Iterator[Any]:
    """Run the jobs, and yield their results in order. Nothing else leaves a cluster."""
    for wave in _waves(jobs):
        if _is_remote(wave[0]):
            yield from client().gather(_started(wave))
            continue
        for has_parts, alike in itertools.groupby(wave, _has_parts):
            if has_parts:
                yield from _run_in_parts(list(alike))
            else:
                yield from run_blocks(_run, list(alike))


def leave_on_workers(jobs: Iterable[Job]) -> Iterator[Future]:
    """The futures of their results, in order, each once it is done."""
    from distributed import wait

    for wave in _waves(jobs):
        futures = _started(wave)
        wait(futures)
        for future in futures:
            if future.status == "error":
                future.result()  # raises the job's error
            yield future


def _started(jobs: list[Job]) -> list[Future]:
    return [future for futures in start(list(map(_delayed, jobs))) for future in futures.values()]


def _waves(jobs: Iterable[Job]) -> Iterator[list[Job]]:
    """The jobs in batches that are run together."""
    for_each_core = _WAVE_ON_CLUSTER if client() else _WAVE
    size = for_each_core * cores()
    remaining = iter(jobs)
    while wave := list(itertools.islice(remaining, size)):
        yield wave


def reduce_blocks(function: Callable[..., Any], merge: Callable[..., Any], arrays: Sequence[Array]) -> Sequence[Any]:
    """`function` of each block of some arrays. If any is lazy, the results for the same points are merged first."""
    lazy = [array for array in arrays if is_lazy(array)]
    if not lazy:
        return _each_block_now(function, arrays)
    when, _, where = max(lazy, key=lambda array: array.size).chunks
    arrays = fused([in_blocks(each, when, where) for each in arrays])
    blocks = [np.broadcast_to(each.to_delayed(optimize_graph=False)[:, 0], (len(when), len(where))) for each in arrays]
    columns = []
    for column in range(len(where)):
        results = [_task(function, *(each[row, column] for each in blocks)) for row in range(len(when))]
        while len(results) > 1:
            results = [_task(merge, *results[span]) for span in spans(len(results), _MERGED_AT_ONCE)]
        columns += results
    return dask.compute(*columns)


def _each_block_now(function: Callable[..., Any], arrays: Sequence[np.ndarray]) -> list[Any]:
    times = max(array.shape[0] for array in arrays)
    points = max(array.shape[2] for array in arrays)
    values = sum(array.shape[1] for array in arrays)
    cases = max(block_size() // values, 1)
    blocks = list(itertools.product(spans(times, cases // points), spans(points, cases)))
    return run_blocks(lambda block: function(*(view(each, *block) for each in arrays)), blocks)


def _task(function: Callable[..., Any], *inputs: Any) -> Any:
    """A delayed call. A name of our own spares Dask from hashing what the function holds."""
    delayed = dask.delayed(function, name=unique_name("function"), traverse=False)
    return delayed(*inputs, dask_key_name=unique_name("job"))


def _is_remote(job: Job) -> bool:
    """Whether it reads an array that lies on a cluster."""
    if job.function is part_of:
        return is_lazy(job.inputs[0])
    return any(map(_is_remote, job.inputs))


def _delayed(job: Job) -> Any:
    if job.function is not part_of:
        return _task(job.function, *map(_delayed, job.inputs))
    part = part_of(*job.inputs)
    return part if is_lazy(part) else dask.delayed(part, name=unique_name("part"))


def _has_parts(job: Job) -> bool:
    """Whether it gathers the results of several others."""
    return len(job.inputs) > 1 and job.inputs[0].function is not part_of


def _run_in_parts(jobs: list[Job]) -> Iterator[Any]:
    """Run jobs with their parts side by side. Each holds all its parts' results, so only one a core is begun."""
    for span in spans(len(jobs), cores()):
        parts = iter(run_blocks(_run, [each for job in jobs[span] for each in job.inputs]))
        calls = [functools.partial(job.function, *itertools.islice(parts, len(job.inputs))) for job in jobs[span]]
        yield from run_blocks(operator.call, calls)


def _run(job: Job) -> Any:
    if job.function is part_of:
        return part_of(*job.inputs)
    return job.function(*map(_run, job.inputs))
