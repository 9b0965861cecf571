"""What a kubeconfig's user shows to the server. Internal."""

import base64
import math
from dataclasses import dataclass, field
from urllib.parse import quote

from evenload.connection.entries import Entry
from evenload.connection.errors import CredentialsError


@dataclass(frozen=True, slots=True)
class Identity:
    authorization: str = field(default="", repr=False)
    certificate: bytes = b""
    key: bytes = field(default=b"", repr=False)
    expires: float = math.inf  # by the wall clock


def bearer(token: str, origin: Entry) -> str:
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise origin.error("the token has a line break or another character that no token has")
    return f"Bearer {token}" if token else ""


def stated_identity(user: Entry) -> Identity:
    """From the user's own fields and files."""
    token = user.get("token", str)
    try:
        token = user.read("tokenFile").decode(errors="replace") or token
    except CredentialsError:
        if not token:
            raise
    authorization = bearer(token, user)
    if not authorization and (name := user.get("username", str)):
        authorization = f"Basic {base64.b64encode(':'.join((name, user.get('password', str))).encode()).decode()}"
    certificate = user.read("client-certificate")
    return Identity(authorization, certificate, user.read("client-key") if certificate else b"")


def impersonation(user: Entry) -> list[tuple[str, str]]:
    """The headers for `as` and its kin."""
    extra = user.part("as-user-extra")
    details = [
        *(("Impersonate-Uid", uid) for uid in [user.get("as-uid", str)] if uid),
        *(("Impersonate-Group", group) for group in user.texts("as-groups")),
        *((f"Impersonate-Extra-{quote(str(key), safe='')}", each) for key in extra.fields for each in extra.texts(key)),
    ]
    if not (name := user.get("as", str)):
        if details:
            raise user.error("as-uid, as-groups and as-user-extra need the field as")
        return []
    headers = [("Impersonate-User", name), *details]
    if not all(value.isprintable() for _, value in headers):
        raise user.error("a field of as, as-uid, as-groups or as-user-extra has a control character")
    return headers
