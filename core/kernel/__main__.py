"""`python -m cyclewalk.core.kernel` fills this machine's cache. `compiling.in_background` runs it with an argument."""

import os
import signal
import sys
import threading

from cyclewalk.core.kernel.compiling import compile_kernels, compile_usual_moves


def _end_with_parent() -> None:
    os.read(0, 1)  # returns when the pipe closes, however the parent ended
    os._exit(1)


if sys.argv[1:]:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
if sys.argv[1:] == ["moves"]:
    compile_usual_moves()
else:
    compile_kernels()
