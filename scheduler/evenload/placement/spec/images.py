"""The images that a pod needs and that a node has, under names that can be compared. Internal."""

from functools import lru_cache
from typing import NamedTuple

from evenload.placement import fields
from evenload.placement.fields import Json

_QUICK_PULL_BYTES = 20 * 2**20  # a smaller image is not worth remembering


class Image(NamedTuple):
    names: tuple[str, ...]
    size: int  # bytes


def full_name(reference: str) -> str:
    """As a container runtime reports it: `nginx` is `docker.io/library/nginx:latest`, and a digest replaces the tag."""
    name, at, digest = reference.partition("@")
    host, slash, path = name.partition("/")
    if not slash or not ("." in host or ":" in host or host == "localhost"):
        host, path = "docker.io", name
    path, _, tag = path.partition(":")
    if host == "docker.io" and "/" not in path:
        path = f"library/{path}"
    return f"{host}/{path}@{digest}" if at else f"{host}/{path}:{tag or 'latest'}"


def parse_pod_images(spec: Json) -> tuple[str, ...]:
    references = [
        fields.text(raw, "image", f"spec.{key}[].")
        for key in ("initContainers", "containers")
        for raw in fields.mappings(spec, key, "spec.")
    ]
    for raw in fields.mappings(spec, "volumes", "spec."):
        if "image" in raw:
            image = fields.mapping(raw, "image", "spec.volumes[].")
            references.append(fields.text(image, "reference", "spec.volumes[].image."))
    return _full_names(tuple(references))


def parse_node_images(status: Json) -> tuple[Image, ...]:
    images = []
    for raw, at in fields.each(status, "images", "status."):
        if (size := fields.integer(raw, "sizeBytes", at)) >= _QUICK_PULL_BYTES:
            names = fields.items(raw, "names", at)
            plain = all(type(name) is str for name in names)
            images.append(_shared_image(tuple(names) if plain else fields.texts(raw, "names", at), size))
    return tuple(images)


@lru_cache(maxsize=512)
def _full_names(references: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(full_name(reference) for reference in references if reference))


@lru_cache(maxsize=8192)
def _shared_image(references: tuple[str, ...], size: int) -> Image:
    return Image(_full_names.__wrapped__(references), size)
