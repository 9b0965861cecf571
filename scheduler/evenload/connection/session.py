"""HTTP sessions that reach one cluster as one user. Internal."""

import asyncio
import logging
import os
import ssl
import time
from collections.abc import Mapping
from dataclasses import replace

import aiohttp
from aiohttp import ClientHandlerType, ClientMiddlewareType, ClientRequest, ClientResponse
from yarl import URL

from evenload.connection.auth_provider import provider_authorization
from evenload.connection.entries import Choice, Entry, choose
from evenload.connection.errors import CredentialsError, UnreachableError
from evenload.connection.exec_plugin import run_plugin
from evenload.connection.identity import Identity, impersonation, stated_identity
from evenload.connection.proxies import SOCKS, proxy_for
from evenload.connection.tls import ClusterTls

log = logging.getLogger(__name__)

_PLUGIN_SECONDS = 120.0  # for a renewal; the first login may take as long as the user does
_KEEP_ALIVE_SECONDS = 60.0


class Connection:
    """The server's address and the context are read once. Credentials and authorities are read again by `renew`."""

    def __init__(
        self, kubeconfig: str | None, context: str | None, *, pod_first: bool = False, renewal_gap: float = 1.0
    ) -> None:
        """Raises `CredentialsError`. No two renewals come within `renewal_gap` seconds."""
        self._kubeconfig = kubeconfig
        self._choice = choice = choose(kubeconfig, context, pod_first)
        self._url = _server_url(choice.cluster)
        self._origin = self._url.scheme, self._url.host, self._url.port
        self._proxy = proxy_for(choice.cluster, self._url, os.environ)
        self._renewing = asyncio.Lock()
        self._renewal_gap = renewal_gap
        self._refused = False
        self._from_plugin: tuple[Entry, Identity] | None = None
        self.server = str(self._url).rstrip("/")
        self.namespace = choice.namespace
        self.tls = ClusterTls.of(choice.cluster, self._url.raw_host or "")
        self._log_in(choice, good_until=time.time(), seconds=None)
        self._renewed_at = time.monotonic()

    @property
    def proxy(self) -> str | None:
        return str(self._proxy.url) if self._proxy else None

    @property
    def route(self) -> str:
        """For people: it holds no password."""
        return f"{self.server} through {self._proxy!r}" if self._proxy else self.server

    def session(self, headers: Mapping[str, str], *middlewares: ClientMiddlewareType) -> aiohttp.ClientSession:
        proxy = self._proxy and self._proxy.url
        connector: aiohttp.TCPConnector
        if proxy and proxy.scheme in SOCKS:
            from aiohttp_socks import ProxyConnector

            connector = ProxyConnector(
                proxy.host or "",
                proxy.port or 1080,
                username=proxy.user,
                password=proxy.password,
                rdns=True,
                ssl=self.tls,
                limit=0,
                keepalive_timeout=_KEEP_ALIVE_SECONDS,
            )
            proxy = None
        else:
            connector = aiohttp.TCPConnector(ssl=self.tls, limit=0, keepalive_timeout=_KEEP_ALIVE_SECONDS)
        return aiohttp.ClientSession(
            connector=connector,
            headers=headers,
            middlewares=[*middlewares, self.authorize],
            cookie_jar=aiohttp.DummyCookieJar(),
            proxy=proxy or None,
        )

    async def authorize(self, request: ClientRequest, send: ClientHandlerType) -> ClientResponse:
        """An aiohttp middleware. A refused request is sent once more if the credentials have changed meanwhile."""
        if (request.url.scheme, request.url.host, request.url.port) != self._origin:
            raise UnreachableError(f"it redirects to {request.url.origin()}, where the credentials do not belong")
        request.headers.extend(self._impersonation)
        used = self._identity
        response = await self._send(request, send)
        if response.status != 401:
            return response
        await self.renew()
        if self._identity == used:
            return response
        response.close()
        return await self._send(request, send)

    async def _send(self, request: ClientRequest, send: ClientHandlerType) -> ClientResponse:
        if self._identity.authorization:
            request.headers["Authorization"] = self._identity.authorization
        if self._refused:
            request.headers["Connection"] = "close"  # only a new handshake shows a new client certificate
        try:
            response = await send(request)
        except Exception as error:
            # aiohttp's errors carry the request's headers and the proxy's password, and some callers log them whole.
            if cause := _why_unreachable(error):
                raise UnreachableError(cause) from None
            if isinstance(error, aiohttp.ClientResponseError):
                raise aiohttp.ClientConnectionError("the reply is not HTTP") from None
            raise
        self._refused = response.status == 401
        return response

    async def renew(self, good_for: float = float("inf")) -> None:
        """Read the credentials again. What a plugin gave is kept if it lasts `good_for` seconds more."""
        async with self._renewing:
            if time.monotonic() - self._renewed_at < self._renewal_gap:
                return
            try:
                await asyncio.to_thread(self._renew, time.time() + good_for)
            except CredentialsError as error:
                log.warning("keeping the old credentials: %s", error)
            self._renewed_at = time.monotonic()

    def _renew(self, good_until: float) -> None:
        try:
            # By the context's name: `kubectl config use-context` must not send another cluster's token to our server.
            if self._choice.context is not None:
                choice = choose(self._kubeconfig, self._choice.context, pod_first=False)
                if _server_url(choice.cluster) != self._url:
                    raise choice.cluster.error("it names another server than at the start")
                self._choice = choice
        except CredentialsError as error:
            log.warning("keeping the old kubeconfig: %s", error)
        self._log_in(self._choice, good_until, _PLUGIN_SECONDS)

    def _log_in(self, choice: Choice, good_until: float, seconds: float | None) -> None:
        identity, headers = Identity(), impersonation(choice.user)
        if self._url.scheme == "https":  # credentials never travel in the clear
            self.tls.trust(choice.cluster)
            identity = self._identify(choice, good_until, seconds)
            self.tls.present(identity, choice.user)
        self._identity, self._impersonation = identity, headers

    def _identify(self, choice: Choice, good_until: float, seconds: float | None) -> Identity:
        stated, plugin = stated_identity(choice.user), choice.user.part("exec")
        if choice.user.get("auth-provider", dict) and not stated.authorization:
            return replace(stated, authorization=provider_authorization(choice.user))
        if stated != Identity() or not plugin.fields:
            return stated
        if not self._from_plugin or self._from_plugin[0] != plugin or self._from_plugin[1].expires <= good_until:
            self._from_plugin = plugin, run_plugin(plugin, choice.cluster, seconds)
        return self._from_plugin[1]


def _server_url(cluster: Entry) -> URL:
    text = cluster.get("server", str).strip()
    try:
        url = URL(text if "://" in text else f"http://{text}")
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise cluster.error("server is not a URL such as https://HOST:PORT")
    if url.user or url.password:
        raise cluster.error("a user and password inside server are not supported; give them as username and password")
    return url.with_query(None).with_fragment(None)


def _why_unreachable(error: Exception) -> str | None:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return f"the proxy answered HTTP {error.status}"
    if isinstance(error, aiohttp.ConnectionTimeoutError):
        return "timed out"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return _why_unreachable(error.certificate_error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, aiohttp.ClientConnectorError):
        cause = error.os_error
        plain = isinstance(cause, ConnectionError) and cause.errno
        return os.strerror(plain) if plain else str(cause.strerror or cause) or type(cause).__name__
    if isinstance(error, asyncio.IncompleteReadError) or type(error).__module__.startswith("aiohttp_socks"):
        return f"the proxy failed: {error}"
    return None
