"""The TLS context for a cluster. Sessions keep it, so new authorities and certificates are loaded into it. Internal."""

import contextlib
import os
import re
import ssl
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from evenload.connection.entries import Entry
from evenload.connection.identity import Identity

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----")


class ClusterTls(ssl.SSLContext):
    _names: dict[str | None, str]

    @classmethod
    def of(cls, cluster: Entry, host: str) -> Self:
        # Not ssl.create_default_context: from Python 3.13 it refuses the chains of many clusters that kubectl takes.
        context = cls(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # a cluster's authority may be an intermediate
        context._names = {host: cluster.get("tls-server-name", str)}
        if cluster.get("insecure-skip-tls-verify", bool):
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        elif not cluster.read("certificate-authority"):
            context.load_default_certs()
        return context

    def wrap_bio(self, incoming: Any, outgoing: Any, *rest: Any, **options: Any) -> ssl.SSLObject:
        """Every handshake passes here, whatever kind of proxy it goes through."""
        if name := self._names.get(options.get("server_hostname")):
            options["server_hostname"] = name
        return super().wrap_bio(incoming, outgoing, *rest, **options)

    def trust(self, cluster: Entry) -> None:
        if authority := cluster.read("certificate-authority"):
            try:
                self.load_verify_locations(cadata=b"\n".join(_CERTIFICATE.findall(authority)).decode())
            except (ssl.SSLError, ValueError):
                raise cluster.error("certificate-authority holds no certificate in PEM") from None

    def present(self, identity: Identity, user: Entry) -> None:
        if not identity.certificate:
            return
        try:
            with _as_file(identity.certificate + b"\n" + identity.key) as path:
                # A trial first: a failure leaves a context with the new certificate and no key.
                for context in (ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), self):
                    context.load_cert_chain(path, password=b"")
        except ssl.SSLError as error:
            cause = f" ({error.reason})" if error.reason else ""
            raise user.error(f"the client certificate and key are not a matching, unencrypted pair{cause}") from None
        except OSError as error:
            raise user.error(f"cannot pass the client certificate to OpenSSL: {error.strerror}") from None


@contextlib.contextmanager
def _as_file(content: bytes) -> Iterator[str]:
    """In memory where that is possible: a key should not reach the disk, and a pod's root may be read-only."""
    if hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        with open(os.memfd_create("client"), "wb", buffering=0) as file:
            file.write(content)
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "client").write_bytes(content)
            yield os.path.join(folder, "client")
