"""Where the API server is and how to prove who we are: from a kubeconfig or the pod's own ServiceAccount.

The kubernetes library does the reading, so tokens, token files, client certificates and exec plugins all work.
Credentials and authorities are read again while we run; the server's address is read once.
"""

import asyncio
import logging
import os
import ssl
import time

from aiohttp import ClientHandlerType, ClientRequest, ClientResponse
from kubernetes import client, config

from evenload.kubeconfig import current_context, kubeconfig_paths, merge

log = logging.getLogger(__name__)

RELOAD_SECONDS = 60.0
MIN_RELOAD_SECONDS = 1.0  # a run of refusals must not start an exec plugin for each


class CredentialsError(Exception):
    pass


class Credentials:
    def __init__(self, kubeconfig: str | None, context: str | None) -> None:
        self._kubeconfig = kubeconfig
        self._context = context
        self._reloading = asyncio.Lock()
        self._loaded_at = time.monotonic()
        self._refused = False
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        found = self._load()
        self.server: str = found.host
        self.proxy: str | None = found.proxy
        self._server_name: str | None = found.tls_server_name

    def _load(self) -> client.Configuration:
        found = client.Configuration()
        in_cluster = not (self._kubeconfig or self._context or os.environ.get("KUBECONFIG")) and (
            "KUBERNETES_SERVICE_HOST" in os.environ
        )
        try:
            if in_cluster:
                config.load_incluster_config(found)  # type: ignore[no-untyped-call]
            else:
                paths = kubeconfig_paths(self._kubeconfig)
                # Chosen once: `kubectl config use-context` must not send another cluster's token to our server.
                self._context = self._context or current_context(merge(paths))
                config.load_kube_config(paths, self._context, found, persist_config=False)  # type: ignore[no-untyped-call]
            self._trust(found)
        except Exception as error:  # the library lets YAML, key and type errors through
            source = "the pod's ServiceAccount" if in_cluster else f"kubeconfig {self._kubeconfig or '(the default)'}"
            raise CredentialsError(f"cannot use {source}: {error}") from error
        self._authorization: str = found.api_key.get("BearerToken", "").strip()
        return found

    def _trust(self, found: client.Configuration) -> None:
        if not found.verify_ssl:
            self.tls.check_hostname = False
            self.tls.verify_mode = ssl.CERT_NONE
        elif found.ssl_ca_cert:
            self.tls.load_verify_locations(found.ssl_ca_cert)
        else:
            self.tls.load_default_certs()
        if found.cert_file:
            self.tls.load_cert_chain(found.cert_file, found.key_file)

    async def _reload(self) -> None:
        async with self._reloading:
            if time.monotonic() - self._loaded_at < MIN_RELOAD_SECONDS:
                return
            try:
                await asyncio.to_thread(self._load)
            except CredentialsError as error:
                log.warning("keeping the old credentials: %s", error)
            self._loaded_at = time.monotonic()

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(RELOAD_SECONDS)
            await self._reload()

    async def authorize(self, request: ClientRequest, send: ClientHandlerType) -> ClientResponse:
        """An aiohttp middleware. A refused request is sent once more if the token has changed meanwhile."""
        request.server_hostname = self._server_name
        if used := self._authorization:
            request.headers["Authorization"] = used
        if self._refused:
            request.headers["Connection"] = "close"  # only a new handshake shows a new client certificate
        response = await send(request)
        self._refused = response.status == 401
        if not self._refused:
            return response
        await self._reload()
        if self._authorization == used:
            return response
        response.close()
        request.headers["Authorization"] = self._authorization
        return await send(request)
