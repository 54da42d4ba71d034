"""The `cellwright` command. Each command imports what it needs when it runs, so that all start quickly."""

import gc
import os
import sys


def main() -> None:
    """Run the command line."""
    # Our matrices are tiny, so threads would only spin, and take the cores that the other daemons need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading makes many objects and no garbage. Looking through them, then and on leaving, is a tenth of a command.
    gc.set_threshold(20_000)
    try:
        from cellwright.cli.app import app

        app(prog_name="cellwright")
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    finally:
        if "ompl" not in sys.modules:  # It would report all that it has as leaked, on stderr.
            gc.freeze()
