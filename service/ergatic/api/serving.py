"""Runs the service until it is told to stop."""

import ipaddress
import logging
import signal
import socket
import sys

import uvicorn

from ergatic.api.app import create_app
from ergatic.api.connection import Connection
from ergatic.runtime.job_schema import NewerSchema, refuse_newer_schema
from ergatic.runtime.logs import configure_logs
from ergatic.settings import Settings, settings_or_exit

_SWITCH_SECONDS = 0.001
"""How long a thread that computes may keep the event loop waiting for the GIL."""
_KEEP_ALIVE_SECONDS = 75
"""Longer than the usual clients and proxies keep an idle connection, so that none reuses a closing one."""

_log = logging.getLogger(__name__)


def serve(host: str | None = None, port: int | None = None) -> None:
    """The arguments override the settings. What prevents a start ends the process with one line."""
    settings = settings_or_exit(host=host, port=port)
    try:
        refuse_newer_schema(settings.data_dir)
    except NewerSchema as error:
        sys.exit(str(error))
    listener = _listener(settings.host, settings.port)
    configure_logs(settings.log_level)
    address, port = listener.getsockname()[:2]
    if warning := exposure_warning(address, settings):
        _log.warning(warning)
    url = f"http://{f'[{address}]' if ':' in address else address}:{port}{settings.root_path}"
    print(f"Ergatic is serving on {url} (the workbench; the API is described at /docs)", flush=True)
    sys.setswitchinterval(_SWITCH_SECONDS)
    config = uvicorn.Config(
        create_app(settings),
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        http=Connection,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=settings.shutdown_seconds,
    )
    # Uvicorn raises the signal again once it has drained. A stop that was asked for is no failure.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit(0))
    uvicorn.Server(config).run([listener])


def exposure_warning(address: str, settings: Settings) -> str | None:
    if settings.api_keys or ipaddress.ip_address(address).is_loopback:
        return None
    return (
        f"Serving on {address}, beyond loopback, without API keys: anyone who can reach this port can "
        "use the service and read its jobs. Set ERGATIC_API_KEYS."
    )


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        sys.exit(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port.")
