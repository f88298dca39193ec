"""A baseline in a process of its own, which stays up so that it and ours can take turns."""

import json
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Ask = Callable[..., Any]


@contextmanager
def peer(
    command: Sequence[str | Path], folder: Path, environment: Mapping[str, str] | None = None
) -> Iterator[Ask]:
    """Gives `ask(**request)`. Each request and each answer is one line of JSON."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:

        def ask(**request: Any) -> Any:
            line = json.dumps(request, default=lambda array: array.tolist())
            print(line, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"{command[0]} stopped, for the reason above")
            return json.loads(answer)

        yield ask
