"""The process from which workers are forked. It has everything loaded, so a worker is born warm.

It runs no engine itself, because a fork is not safe once a solver has started its threads.
Its arguments are the control socket's descriptor, the log level, and any of `compile` and `cluster`.
It sends one byte when the kernels are compiled, and another when it is ready to fork.
"""

import gc
import logging
import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module

from threadpoolctl import ThreadpoolController

from ergatic.analyses import loaded_analyses
from ergatic.runtime.kernels import load_kernels
from ergatic.runtime.logs import configure_logs
from ergatic.runtime.warm_up import compile_kernels
from ergatic.runtime.working import Working

_log = logging.getLogger("ergatic.runtime.nursery")


def _on_hang_up(connection: socket.socket, end: Callable[[], object]) -> None:
    """A socket closes however its other end dies, so no process outlives the one that it works for."""

    def watch() -> None:
        watcher = select.poll()
        watcher.register(connection, select.POLLHUP)
        watcher.poll()
        end()

    threading.Thread(target=watch, daemon=True).start()


def _fork_workers(control: socket.socket) -> None:
    """An order is one byte, the worker's niceness, with the worker's end of a socket.

    Orders come from the server, and from workers that want siblings.
    """
    libraries = ThreadpoolController()
    from_workers, to_nursery = socket.socketpair()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system then reaps the dead.
    while True:
        for source in select.select([control, from_workers], [], [])[0]:
            order, descriptors, _, _ = socket.recv_fds(source, 1, 1)
            if not order:
                return
            with socket.socket(fileno=descriptors[0]) as connection:
                if os.fork():
                    continue
                try:
                    control.close()
                    from_workers.close()
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    _on_hang_up(connection, partial(os._exit, 0))
                    Working(connection, to_nursery, order[0], libraries).until_dismissed()
                finally:
                    os._exit(0)


def _main(descriptor: str, log_level: str, *duties: str) -> None:
    # An init system may signal every process of the service, and workers must outlast the server's draining.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    control = socket.socket(fileno=int(descriptor))
    end_all = partial(os.killpg, os.getpid(), signal.SIGKILL)
    end_with_the_server = partial(_on_hang_up, control, end_all)
    end_with_the_server()
    configure_logs(log_level)
    gc.disable()
    loaded_analyses()
    if "cluster" in duties:
        import_module("ergatic.runtime.cluster")
    gc.freeze()
    gc.enable()
    if "compile" in duties:
        try:
            compile_kernels(end_with_the_server)
        except Exception:
            _log.exception("The warm-up failed, so each kernel will be compiled when it is first needed.")
    control.send(b"c")
    load_kernels()
    gc.freeze()
    control.send(b"r")
    with suppress(ConnectionResetError):
        _fork_workers(control)
    end_all()


if __name__ == "__main__":
    _main(*sys.argv[1:])
