"""The process from which workers are forked. It has everything loaded, so a worker is born warm.

It runs no engine itself, because a fork is not safe once a solver has started its threads.
Its arguments are the control socket's descriptor, the log level, and any of `compile` and `cluster`.
It sends one byte when the kernels are compiled, and another when it is ready to fork.
"""

import gc
import os
import signal
import socket
import sys
import threading
from importlib import import_module

from threadpoolctl import ThreadpoolController

from ergatic.analyses import loaded_analyses
from ergatic.runtime.kernels import load_kernels
from ergatic.runtime.logs import configure_logs
from ergatic.runtime.warm_up import compile_kernels
from ergatic.runtime.working import work


def _end_with_the_server() -> None:
    """Standard input is a pipe that only the server holds open, and that closes however the server ends."""

    def watch() -> None:
        os.read(0, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def _fork_workers(control: socket.socket) -> None:
    """Each message is one byte, the worker's niceness, and carries the worker's end of a socket."""
    libraries = ThreadpoolController()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system then reaps the dead.
    while True:
        message, descriptors, _, _ = socket.recv_fds(control, 1, 1)
        if not message:
            return
        with socket.socket(fileno=descriptors[0]) as connection:
            if os.fork() == 0:
                try:
                    control.close()
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    _end_with_the_server()
                    work(connection, message[0], libraries)
                finally:
                    os._exit(0)


def _main(descriptor: str, log_level: str, *duties: str) -> None:
    # A supervisor may signal every process of the service, and workers must outlast the server's draining.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    _end_with_the_server()
    configure_logs(log_level)
    control = socket.socket(fileno=int(descriptor))
    loaded_analyses()
    if "cluster" in duties:
        import_module("ergatic.runtime.cluster")
    if "compile" in duties:
        compile_kernels()
    control.send(b"c")
    load_kernels()
    gc.freeze()
    control.send(b"r")
    _fork_workers(control)


if __name__ == "__main__":
    _main(*sys.argv[1:])
