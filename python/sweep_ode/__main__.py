"""The `sweep` command, which is also `python -m sweep_ode`."""

import signal
import sys

from . import _native


def main() -> int:
    # Python's own handler would only note a Ctrl-C, for when the command has finished.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # With -P, a job that is submitted imports nothing from the folder that it starts in.
    return _native.command([sys.executable, "-P", "-m", "sweep_ode"], sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
