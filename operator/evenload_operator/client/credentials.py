"""The operator's connection to the API server, with credentials that are kept fresh while it runs."""

import asyncio
import logging

from evenload.connection import Connection
from evenload.connection import CredentialsError as CredentialsError

log = logging.getLogger(__name__)

RELOAD_SECONDS = 60.0
MIN_RELOAD_SECONDS = 1.0  # a run of refusals must not start an exec plugin for each


class Credentials(Connection):
    def __init__(self, kubeconfig: str | None, context: str | None) -> None:
        super().__init__(kubeconfig, context, pod_first=True, renewal_gap=MIN_RELOAD_SECONDS)

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(RELOAD_SECONDS)
            log.debug("reading the credentials again")
            await self.renew(good_for=2 * RELOAD_SECONDS)

    def direct_headers(self) -> str | None:
        """The header lines that say who we are. None behind a proxy, or while the server refuses us."""
        if self._proxy or self._refused:
            return None
        lines = "".join(f"{name}: {value}\r\n" for name, value in self._impersonation)
        return f"{lines}Authorization: {self._identity.authorization}\r\n" if self._identity.authorization else lines
