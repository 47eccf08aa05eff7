"""Runs a command, and turns its errors into exit codes. Nothing heavy is imported before that."""

import importlib
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from bayes_lookahead.cli.parser import build_parser


def _hang_up(*_: object) -> None:
    """Interrupt the run at the first SIGHUP. A second must not break off the saving."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    raise KeyboardInterrupt


def _stop_on_signals() -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, _hang_up)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, and return its exit code."""
    # A leading space keeps argparse from taking "-5:5" for a flag.
    words = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args([f" {w}" if re.match(r"-\.?\d", w) else w for w in words])
    args.words = list(words)

    from bayes_lookahead.cli.output import BAD_INPUT, FAILED, INTERRUPTED, complain, tell
    from bayes_lookahead.errors import CheckpointError, ObjectiveError

    _stop_on_signals()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return int(importlib.import_module(f"bayes_lookahead.cli.{args.command}").execute(args))
    except KeyboardInterrupt:
        return complain(args, "Interrupted.", INTERRUPTED)
    except ObjectiveError as error:
        return complain(args, str(error), FAILED)
    except OSError as error:
        return complain(
            args,
            f"{error.filename}: {error.strerror}." if error.filename else str(error),
            BAD_INPUT,
        )
    except (ValueError, TypeError, CheckpointError) as error:
        return complain(args, str(error), BAD_INPUT)
