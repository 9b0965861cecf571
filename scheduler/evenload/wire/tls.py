"""Mutual TLS from a mounted Secret. Each new connection uses the files as they are then, so none needs a restart."""

import logging
import ssl
from pathlib import Path
from typing import NamedTuple

import grpc

AGENT_IDENTITY = "evenload-agent"
OPERATOR_IDENTITY = "evenload-operator"

log = logging.getLogger(__name__)


class TlsError(OSError):
    pass


class _Pems(NamedTuple):
    key: bytes
    certificate: bytes
    authority: bytes


class TlsFiles:
    def __init__(self, directory: Path) -> None:
        self._paths = [directory / name for name in ("tls.key", "tls.crt", "ca.crt")]
        self._pems = _Pems(b"", b"", b"")
        self._load()

    def channel_credentials(self) -> grpc.ChannelCredentials:
        self._reload()
        return self._channel_credentials

    def client_context(self) -> ssl.SSLContext:
        """What `channel_credentials` holds, in a context that all connections share."""
        self._reload()
        return self._client_context

    def server_credentials(self) -> grpc.ServerCredentials:
        served = self._pems

        def configuration() -> grpc.ServerCertificateConfiguration:
            return grpc.ssl_server_certificate_configuration([(served.key, served.certificate)], served.authority)

        def if_changed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal served
            self._reload()
            if served == self._pems:
                return None
            served = self._pems
            return configuration()

        # The stubs leave out the None that means "unchanged".
        return grpc.dynamic_ssl_server_credentials(configuration(), if_changed, True)  # type: ignore[arg-type]

    def _reload(self) -> None:
        try:
            self._load()
        except TlsError as error:
            log.warning("keeping the last good certificates: %s", error)

    def _load(self) -> None:
        key, certificate, authority = self._paths
        try:
            pems = _Pems(*(path.read_bytes() for path in self._paths))
            if pems == self._pems:
                return
            # Not ssl.create_default_context: from Python 3.13 it refuses chains that gRPC takes.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # the authority may be an intermediate
            context.set_alpn_protocols(["h2"])
            context.set_ecdh_curve("prime256v1")  # with OpenSSL 3.0, a handshake took 2.5 times as long on X25519
            context.load_verify_locations(authority)
            context.load_cert_chain(certificate, key)  # gRPC would take a key that does not match, and fail later
        except OSError as error:
            raise TlsError(f"{key.parent} must hold a matching tls.crt, tls.key and ca.crt: {error}") from error
        self._pems, self._client_context = pems, context
        self._channel_credentials = grpc.ssl_channel_credentials(pems.authority, pems.key, pems.certificate)
