"""Which proxy, if any, leads to a cluster. Internal."""

import ipaddress
from collections.abc import Mapping
from typing import NamedTuple

from yarl import URL

from evenload.connection.entries import Entry

SOCKS = ("socks5", "socks5h")


class Proxy(NamedTuple):
    url: URL  # may hold a password
    source: str

    def __repr__(self) -> str:
        return f"the proxy {self.url.origin()} (from {self.source})"


def proxy_for(cluster: Entry, server: URL, environment: Mapping[str, str]) -> Proxy | None:
    """The cluster's own proxy-url always holds. The environment's does not for loopback, nor for NO_PROXY."""
    source, text = "proxy-url", cluster.get("proxy-url", str)
    if not text:
        source, text = _variable(environment, f"{server.scheme}_proxy")
        exceptions = _variable(environment, "no_proxy")[1].lower().split(",")
        if not text or any(_covers(rule.strip(), server) for rule in ("127.0.0.0/8", "::1", *exceptions)):
            return None
        if server.host == "localhost":
            return None
    try:
        url = URL(text if "://" in text else f"http://{text}")
    except ValueError:
        url = URL()
    if not url.host or url.raw_path not in ("", "/") or url.raw_query_string or url.raw_fragment:
        raise cluster.error(f"{source} is not a URL such as http://USER:PASSWORD@HOST:PORT")
    if url.scheme not in ("http", "https", *SOCKS):
        raise cluster.error(f"{source} has the scheme {url.scheme}; supported are http, https and socks5")
    return Proxy(url, source)


def _variable(environment: Mapping[str, str], name: str) -> tuple[str, str]:
    name = name.upper() if environment.get(name.upper()) else name
    return name, environment.get(name, "").strip()


def _covers(rule: str, server: URL) -> bool:
    """A rule is `*`, a network, or an address or domain with an optional port. `.a.b` leaves out `a.b` itself."""
    host = server.raw_host or ""
    if rule == "*" or _in_network(host, rule):
        return True
    name, colon, port = rule.rpartition(":")
    if not colon:
        name = rule
    elif port != str(server.port):
        return False
    if _in_network(host, "0.0.0.0/0") or ":" in host:
        return _in_network(host, name.strip("[]"))
    name = name.removeprefix("*") if name.startswith("*.") else name
    return bool(name) and (host == name or host.endswith(name if name.startswith(".") else f".{name}"))


def _in_network(host: str, network: str) -> bool:
    try:
        return ipaddress.ip_address(host) in ipaddress.ip_network(network, strict=False)
    except ValueError:
        return False
