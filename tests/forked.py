"""Runs `cellwright` commands as real processes that are forked from one which has loaded its modules already.

Loading takes most of a second, and the tests give hundreds of commands.
"""

import contextlib
import multiprocessing
import os
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_LOADED = (
    "cellwright.cli.app",
    "cellwright.cli.display",
    "agents.runtime.daemon",
    "orchestrator.runtime.daemon",
    "simulator.server",
)
_CONTEXT.set_forkserver_preload([*_LOADED, "scipy.sparse.csgraph", "tasks.world.cell_file", "pytest", __name__])


def _run(arguments, environment, folder, outputs):
    from cellwright.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv = ["cellwright", *arguments]
    main()


@contextlib.contextmanager
def forked(*arguments, stdout=os.devnull, stderr=os.devnull):
    """Yield the process, and end it on leaving. Its output is added to these files."""
    process = _CONTEXT.Process(
        target=_run, args=(list(map(str, arguments)), dict(os.environ), os.getcwd(), (stdout, stderr))
    )
    process.start()
    try:
        yield process
    finally:
        process.terminate()
        process.join(30)
        process.kill()
        process.join()
