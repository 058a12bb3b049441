"""The process in which OpenDSS runs. It answers pickled requests until its parent goes."""

import mmap
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn

from ....core.errors import GridlagError
from .policy import SOLVING_COMMANDS
from .switching import solve_again_coarsely

GREETING = b"gridlag's OpenDSS is listening\n"
PROGRESS_FILE = "progress"  # the number of the command in hand, which the parent reads after a crash
OUT_OF_MEMORY = 86  # an exit status
_CONTROLS_DID_NOT_SETTLE = 485  # OpenDSS's number for the error


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little"))
    stream.write(message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    size = int.from_bytes(stream.read(8), "little")
    message = stream.read(size)
    if not size or len(message) < size:
        raise EOFError
    return message


def run_script(dss: Any) -> list[int]:
    """Run the stored script, and give the positions of the solves that found no answer."""
    from dss import DSSException

    unsettled = []
    commands = Path("circuit.dss").read_bytes().splitlines()
    with Path(PROGRESS_FILE).open("r+b") as stream, mmap.mmap(stream.fileno(), 8) as progress:
        for position, command in enumerate(commands):
            progress[:] = (position + 1).to_bytes(8, "little")
            try:
                dss.Text.Command = command
                settled = command != b"solve" or dss.ActiveCircuit.Solution.Converged or solve_again_coarsely(dss)
            except DSSException as error:
                if error.args[0] != _CONTROLS_DID_NOT_SETTLE or command.decode() not in SOLVING_COMMANDS:
                    raise
                settled = False
            if not settled:
                unsettled.append(position)
                dss.Text.Command = "init"  # or the next solve would start from these voltages, which may be NaN
        progress[:] = bytes(8)
    return unsettled


def _leave(folder: Path) -> NoReturn:
    os.chdir(folder.parent)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[bytes], folder: Path) -> None:
    """Read in a thread, so that the parent's end is noticed even while OpenDSS is busy."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(receive(requests))
    _leave(folder)


if sys.platform == "win32":

    def _confine(memory_bytes: int, folder: Path) -> None:
        """Windows has no resource limits, and there the pipe always closes with the parent."""

else:
    import resource

    def _confine(memory_bytes: int, folder: Path) -> None:
        for kind, most in ((resource.RLIMIT_AS, memory_bytes), (resource.RLIMIT_CORE, 0)):
            with suppress(ValueError, OSError):  # a lower limit is in force, or macOS declines
                resource.setrlimit(kind, (most, most))
        threading.Thread(target=_watch, args=(os.getppid(), memory_bytes, folder), daemon=True).start()

    def _watch(parent: int, memory_bytes: int, folder: Path) -> None:
        # A fork of the parent holds the pipe open after the parent has gone.
        while os.getppid() == parent:
            # macOS does not enforce the limit on address space.
            if sys.platform == "darwin" and resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > memory_bytes:
                os._exit(OUT_OF_MEMORY)
            time.sleep(0.2)
        _leave(folder)


def _answer(dss: Any, request: bytes) -> bytes:
    from dss import DSSException

    try:
        function, arguments = pickle.loads(request)
        return pickle.dumps(("result", function(dss, *arguments)), pickle.HIGHEST_PROTOCOL)
    except DSSException as error:
        return pickle.dumps(("opendss", str(error.args[-1])))
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
    except GridlagError as error:
        return pickle.dumps(("raise", error))
    except Exception:
        return pickle.dumps(("raise", RuntimeError(f"in OpenDSS's process:\n{traceback.format_exc()}")))


def serve(memory_bytes: int) -> NoReturn:
    # OpenDSS prints to the standard streams, so the channel moves off them before the library is loaded.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends us
    folder = Path.cwd()
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox, folder), daemon=True).start()

    from dss import DSS

    DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = DSS.AllowChangeDir = False
    DSS.DataPath = str(folder)
    _confine(memory_bytes, folder)
    answers.write(GREETING)
    answers.flush()
    while True:
        send(answers, _answer(DSS, inbox.get()))
