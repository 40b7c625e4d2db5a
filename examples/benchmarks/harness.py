"""Run each measurement alone in a new process, and print the results as a Markdown table."""

from __future__ import annotations

import contextlib
import importlib
import multiprocessing
import os
import platform
import resource
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

# What either side imports on first use is loaded beforehand, if it is installed.
_PRELOAD = ["pyomo.environ", "pyomo_pwlx", "highspy", "networkx", "scipy.optimize", "scipy.spatial"]
_PRELOAD += ["pyomo.repn.plugins.standard_form", "linopy", "gurobipy", "pyscipopt"]
_STARTING = threading.Lock()


class Run(NamedTuple):
    seconds: float
    megabytes: float  #: The growth of the process's peak resident memory.
    result: Any  #: None if the run was stopped at its time limit.


def measure(
    work: Callable[..., Any],
    *arguments: Any,
    limit: float | None = None,
    release: Path | None = None,
) -> Run:
    """Time `work(*arguments)`. Imports, and loading the compiled kernel, are not counted.

    Args:
        release: A checkout whose pyomo_pwlx is to be used in place of the installed one.
    """
    context = multiprocessing.get_context("spawn" if release else "forkserver")
    context.set_forkserver_preload(_PRELOAD)
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(writer, work, arguments, release))
    with _STARTING:
        path = list(sys.path)
        sys.path[:0] = [str(release.resolve())] if release else []
        process.start()
        sys.path[:] = path
    writer.close()
    try:
        reader.recv()
        return reader.recv() if reader.poll(limit) else Run(limit, 0, None)
    finally:
        process.kill()
        process.join()


def _child(pipe: Any, work: Any, arguments: Any, release: Path | None) -> None:
    for name in _PRELOAD:
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    source = Path(sys.modules["pyomo_pwlx"].__file__)
    assert release is None or source.is_relative_to(release.resolve()), f"{source} was imported."
    with contextlib.suppress(ImportError):  # An earlier release has no kernel to load.
        importlib.import_module("pyomo_pwlx._search.dynamic.compiling").compiled_kernel(True)
    pipe.send("ready")
    memory, start = _peak_megabytes(), time.perf_counter()
    result = work(*arguments)
    pipe.send(Run(time.perf_counter() - start, _peak_megabytes() - memory, result))


def _peak_megabytes() -> float:
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def heading(title: str, *packages: str) -> None:
    versions = ", ".join(f"{name} {version(name)}" for name in ("pyomo", "highspy", *packages))
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"\n## {title}\n\n{machine}, {versions}\n")


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Prints each row as soon as it is known."""
    print("| " + " | ".join(columns) + " |\n|" + "---|" * len(columns), flush=True)
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
