"""The `samplewise` command."""

import atexit
import gc
import os


def _main() -> None:
    # Our matrices are small. BLAS threads gain nothing, and they spin on a core after each call.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, and searching them would slow the start and the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from ._cli import main

    main()


if __name__ == "__main__":
    _main()
