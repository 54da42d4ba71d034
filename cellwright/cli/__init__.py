"""The `cellwright` command. Each command imports what it needs when it runs, so that all start quickly."""

import os


def main() -> None:
    # Our matrices are tiny, so threads would only spin, and take the cores that the other daemons need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from cellwright.cli.app import app

        app(prog_name="cellwright")
    except KeyboardInterrupt:
        raise SystemExit(130) from None
