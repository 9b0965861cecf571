import pytest
from cryptography import x509

from evenload.wire.certificate_expiry import CertificateExpiry
from tests.cluster.certificates import SERVER, Authority


def samples(folder):
    start, expiry = CertificateExpiry(folder).collect()
    return {one.labels["file"]: (one.value, two.value) for one, two in zip(start.samples, expiry.samples, strict=True)}


def validity(pem):
    certificate = x509.load_pem_x509_certificate(pem)
    return certificate.not_valid_before_utc.timestamp(), certificate.not_valid_after_utc.timestamp()


@pytest.mark.parametrize("days", [1, 3650, 36500], ids=["a day", "ten years", "past 2049, in another format"])
def test_the_dates_are_those_that_cryptography_reads(tmp_path, days):
    Authority(days=2 * days).issue(tmp_path, "it", [SERVER], days)
    assert samples(tmp_path) == {name: validity((tmp_path / name).read_bytes()) for name in ("tls.crt", "ca.crt")}


def test_a_chain_ends_with_its_first_link_and_a_bundle_with_its_last(tmp_path):
    short, long = Authority(days=1).pem, Authority(days=9).pem
    for name in ("tls.crt", "ca.crt"):
        (tmp_path / name).write_bytes(short + long + short)
    assert samples(tmp_path) == {"tls.crt": validity(short), "ca.crt": validity(long)}


@pytest.mark.parametrize("body", [None, "", "AAAA", "MAE=", "!"])
def test_an_unreadable_file_spoils_only_its_own_series(tmp_path, body):
    Authority().issue(tmp_path, "it", [SERVER])
    (tmp_path / "tls.crt").unlink()
    if body is not None:
        (tmp_path / "tls.crt").write_text(f"-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----")
    assert list(samples(tmp_path)) == ["ca.crt"]
