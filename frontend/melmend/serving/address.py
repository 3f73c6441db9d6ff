"""From a URI to a listening socket."""

import ipaddress
import os
import socket
from urllib.parse import urlsplit

from melmend.base.errors import ConfigError

LOOPBACK = "127.0.0.1"


def _host_and_port(uri: str) -> tuple[str, int]:
    malformed = ConfigError(
        f"--uri {uri}: expected tcp://HOST:PORT with a port up to 65535, as in tcp://{LOOPBACK}:10300"
    )
    try:
        parts = urlsplit(uri)
        port = parts.port
    except ValueError:
        raise malformed from None
    has_more = parts.username is not None or parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme != "tcp" or port is None or has_more:
        raise malformed
    return parts.hostname or LOOPBACK, port


def listening_socket(uri: str) -> socket.socket:
    """A name that has several addresses gets its first one in IPv4, if it has any."""
    host, port = _host_and_port(uri)
    try:
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (socket.gaierror, UnicodeError):
        raise ConfigError(f"--uri {uri}: there is no host '{host}'") from None
    in_ipv4 = [address for address in addresses if address[0] == socket.AF_INET]
    family, *_, address = (in_ipv4 or addresses)[0]
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ConfigError(f"--uri {uri}: cannot listen there ({cause})") from None


def uri_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    if listener.family == socket.AF_INET6:
        host = f"[{host}]"
    return f"tcp://{host}:{port}"


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback
