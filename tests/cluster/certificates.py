"""Throwaway certificates, laid out as the chart's two TLS Secrets are when mounted."""

import datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

SERVER = ExtendedKeyUsageOID.SERVER_AUTH
CLIENT = ExtendedKeyUsageOID.CLIENT_AUTH


def key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    )


def new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


class Authority:
    """A new certificate authority: a root, or an intermediate below `parent`. Nothing it signs has key identifiers."""

    def __init__(self, parent: "Authority | None" = None, days: float = 7) -> None:
        self._key = new_key()
        self._name = _name(f"test-ca-{x509.random_serial_number():x}")
        signer = parent or self
        builder = signer._builder(self._name, self._key, days)
        self.pem = signer._sign(builder.add_extension(x509.BasicConstraints(True, None), critical=True))

    def issue(self, folder: Path, name: str, uses: list[x509.ObjectIdentifier], days: float = 7) -> Path:
        """Write tls.crt, tls.key and ca.crt for `name`, which is both the common name and the DNS name."""
        key = new_key()
        builder = (
            self._builder(_name(name), key, days)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "tls.key").write_bytes(key_pem(key))
        (folder / "tls.crt").write_bytes(self._sign(builder))
        (folder / "ca.crt").write_bytes(self.pem)
        return folder

    def _builder(self, subject: x509.Name, key: ec.EllipticCurvePrivateKey, days: float) -> x509.CertificateBuilder:
        now = datetime.datetime.now(datetime.UTC)
        return x509.CertificateBuilder(
            issuer_name=self._name,
            subject_name=subject,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - datetime.timedelta(hours=1),
            not_valid_after=now + datetime.timedelta(days=days),
        )

    def _sign(self, builder: x509.CertificateBuilder) -> bytes:
        return builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def make_tls_dirs(folder: Path) -> tuple[Path, Path]:
    """The agents' and the operator's --tls-dir, from a new authority. Calling it again replaces both."""
    authority = Authority()
    return (
        authority.issue(folder / "agent", "evenload-agent", [SERVER, CLIENT]),
        authority.issue(folder / "operator", "evenload-operator", [CLIENT]),
    )
