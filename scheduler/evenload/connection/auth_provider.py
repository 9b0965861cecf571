"""A kubeconfig's `auth-provider`, the forerunner of exec plugins. The kubernetes library renews its token. Internal."""

import logging
import ssl
from typing import Any

from evenload.connection.entries import Entry
from evenload.connection.identity import bearer
from evenload.kubeconfig import merge

log = logging.getLogger(__name__)

_AUTHORITY = "idp-certificate-authority"
_RENEWED = ("id-token", "refresh-token", "access-token", "expiry")


def provider_authorization(user: Entry) -> str:
    # Imported here: it takes half a second, and few kubeconfigs need it.
    import certifi
    from kubernetes.client import Configuration
    from kubernetes.config.kube_config import KubeConfigLoader

    provider = user.part("auth-provider")
    name, before = provider.get("name", str), provider.get("config", dict)
    if name not in ("oidc", "gcp"):
        raise provider.error(f"{name!r} is not supported", "Use its exec plugin instead.")
    # Without an authority, the library would send the refresh token to an issuer that it has not verified.
    settings = {_AUTHORITY: ssl.get_default_verify_paths().cafile or certifi.where()} | before
    config = {
        "clusters": [{"name": "it", "cluster": {"server": "http://unused"}}],
        "users": [{"name": "it", "user": {"auth-provider": {"name": name, "config": settings}}}],
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
    }
    found = Configuration()
    try:
        loader: Any = KubeConfigLoader(config, active_context="it")  # type: ignore[no-untyped-call]
        loader.load_and_set(found)
    except Exception as error:  # of any kind, and its text may quote a token
        raise provider.error(f"{name} could not renew the token ({type(error).__name__})", "Log in again.") from None
    if not (token := found.api_key.get("BearerToken", "").removeprefix("Bearer ")):
        raise provider.error(f"{name} has no token", "Log in again.")
    if renewed := {key: settings[key] for key in _RENEWED if settings.get(key) != before.get(key)}:
        _save(user, renewed)
    return bearer(token, provider)


def _save(user: Entry, renewed: dict[str, str]) -> None:
    """An issuer may take each refresh token only once, so kubectl needs the new one too."""
    try:
        merged = merge(str(user.file))
        for item in merged.config_files[str(user.file)]["users"]:
            if item["name"] == user.name:
                item["user"]["auth-provider"]["config"] |= renewed
        merged.save_changes()
    except Exception as error:
        log.warning("cannot save the renewed token in %s (%s)", user.file, type(error).__name__)
