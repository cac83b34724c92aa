"""Read the proxy and the trusted certificates for one URL from the environment, as curl does."""

import ipaddress
import re
import ssl
import urllib.request
from collections.abc import Mapping
from typing import Any

import httpx

from ridgestream.errors import InvalidInputError

_PORT = re.compile(r"(\[.*\]|[^:]*):(\d+)")


def proxy_for(url: httpx.URL, options: Mapping[str, Any]) -> httpx.Proxy | None:
    """Return the proxy that leads to `url`, or None. The caller's httpx `options` come first."""
    if (given := options.get("proxy")) is not None:
        return given if isinstance(given, httpx.Proxy) else _parse_proxy(str(given), "`proxy`")
    # A proxy has a loopback of its own, so it cannot reach ours.
    if options.get("transport") or not options.get("trust_env", not _is_this_machine(url.host)):
        return None
    proxies = urllib.request.getproxies()
    if any(_exempts(entry, url) for entry in proxies.get("no", "").replace(",", " ").split()):
        return None
    scheme = next((scheme for scheme in (url.scheme, "all") if proxies.get(scheme)), None)
    return _parse_proxy(proxies[scheme], f"{scheme.upper()}_PROXY") if scheme else None


def tls_context(url: httpx.URL, options: Mapping[str, Any]) -> ssl.SSLContext:
    """Return what checks the service's certificate. It heeds SSL_CERT_FILE and SSL_CERT_DIR."""
    if url.scheme == "http" and "verify" not in options:  # loading the authorities takes a while
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        return httpx.create_ssl_context(options.get("verify", True))
    except OSError as error:
        raise InvalidInputError(
            f"TLS cannot be set up ({error.strerror or error}). Check the files that "
            "SSL_CERT_FILE, SSLKEYLOGFILE or `verify` name."
        ) from None


def _parse_proxy(text: str, source: str) -> httpx.Proxy:
    """Return the proxy at an address. An error leaves the address out: it may hold a password."""
    text = re.sub(r"^socks://", "socks5://", text.strip())  # as GNOME writes it
    try:
        proxy = httpx.Proxy(text if "://" in text else f"http://{text}")
        if proxy.url.host and (proxy.url.port or 0) < 2**16:
            return proxy
    except (httpx.InvalidURL, ValueError):
        pass
    raise InvalidInputError(
        f"The proxy in {source} cannot be used. Write it like http://host:3128 or "
        "socks5://host:1080, or name the service in NO_PROXY."
    )


def _exempts(entry: str, url: httpx.URL) -> bool:
    """Whether one entry of NO_PROXY covers `url`: `*`, a domain, an address or a network."""
    scheme, _, entry = entry.lower().rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    if with_port := _PORT.fullmatch(entry := entry.rstrip("/")):
        entry = with_port[1]
        if int(with_port[2]) != (url.port or {"http": 80, "https": 443}[url.scheme]):
            return False
    try:
        network = ipaddress.ip_network(re.sub(r"[][]", "", entry), strict=False)
        return ipaddress.ip_address(url.host) in network
    except ValueError:
        domain = entry.lstrip("*.").rstrip(".")
        return entry == "*" or f".{url.host.rstrip('.')}".endswith(f".{domain}")


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return address.is_loopback or address.is_unspecified
