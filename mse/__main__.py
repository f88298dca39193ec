"""The `mse` program: setting up its process, and how warnings and errors reach the user."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from typing import Any

import mse
from mse.cli import interrupt
from mse.cli.app import app
from mse.common.blame import explain
from mse.common.escapes import without_escapes


class _NoticeHandler(logging.Handler):
    """Writes to stderr as it is at the time, since a progress bar takes it over."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def _set_up_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads only slow the start.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # threadpoolctl cannot limit it on macOS.
    # Sweeping the libraries' objects, during imports and at exit, costs a short command a fifth.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page may lack a name's letters.
            stream.reconfigure(errors="replace")


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit 0 on success, 2 on bad input and 1 on any other failure."""
    arguments = sys.argv[1:] if arguments is None else arguments
    _set_up_process()
    shown: set[str] = set()

    def show_once(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(without_escapes(f"Warning: {message}"), file=sys.stderr)

    log, handler = logging.getLogger("mse"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.DEBUG if "--debug" in arguments else logging.WARNING)
    log.addHandler(handler)
    # By name, to keep `--help` quick.
    notices = logging.getLogger("operating_models.compiler.turns")
    notices.setLevel(logging.WARNING if "--quiet" in arguments else logging.INFO)
    notices.addHandler(notice := _NoticeHandler())
    try:
        with interrupt.enforced(), warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show_once
            app([word for word in arguments if word != "--debug"], prog_name="mse")
    except SystemExit as stop:
        if stop.code == 130:
            print(interrupt.MESSAGE, file=sys.stderr)
        raise
    except Exception as error:
        if "--debug" in arguments:
            raise
        print(without_escapes(f"Error: {_message(error)}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, mse.InputError) else 1)
    finally:
        log.removeHandler(handler)
        notices.removeHandler(notice)
        notices.setLevel(logging.NOTSET)


def _message(error: Exception) -> str:
    kinds = {kind.__name__ for kind in type(error).__mro__}  # By name, to import nothing more.
    if kinds & {"InputError", "FitError", "TuningError", "ClusterError", "FaultError"}:
        text = str(error)
    elif isinstance(error, OSError):
        text = str(error)
        if not hasattr(error, "results"):  # One that carries the results has a note on them.
            text += ". Finished work is kept: put this right, then go on without --overwrite"
    else:
        text = f"{explain(error)}. Add --debug to see where it happened"
    return "\n".join([text, *getattr(error, "__notes__", ())])


if __name__ == "__main__":
    main()
