"""`python -m cyclewalk.core.kernel` compiles the kernel into this machine's cache.

`compiling.in_background` runs it as a child process, with the argument `all`, or `moves` for only the usual moves.
"""

import os
import signal
import sys
import threading

from cyclewalk.core.kernel.compiling import compile_kernels, compile_usual_moves


def _end_with_parent() -> None:
    os.read(0, 1)  # stdin is a pipe from the parent, so this returns when the parent ends in any way
    os._exit(1)


if sys.argv[1:]:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets the same Ctrl-C, and decides when to kill this child
    threading.Thread(target=_end_with_parent, daemon=True).start()
if sys.argv[1:] == ["moves"]:
    compile_usual_moves()
else:
    compile_kernels()
