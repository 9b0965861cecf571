"""Reading the kernel's small files: cheaply, as it is done for every pod each second, with errors that name them."""

import os


class ProbeError(Exception):
    """A counter is missing or makes no sense. The text names the file and the cause."""


def first_line(path: str) -> list[bytes]:
    """The words of the file's first line."""
    return _start_of(path, 512).partition(b"\n")[0].split()


def _start_of(path: str, size: int) -> bytes:
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.read(descriptor, size)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise ProbeError(f"cannot read {path}: {error.strerror}") from None


def counts(path: str, label: bytes | None, how_many: int) -> list[int]:
    """The whole numbers that start the file's first line, after the `label` if it has one."""
    words = first_line(path)
    numbers = words[:how_many] if label is None else words[1 : how_many + 1]
    if len(numbers) < how_many or not all(map(bytes.isdigit, numbers)) or label not in (None, words[0]):
        expected = f"{label.decode()!r} and " if label else ""
        found = b" ".join(words)[:80].decode(errors="replace")
        raise ProbeError(f"{path} should start with {expected}{how_many} whole number(s), not {found!r}")
    return [int(number) for number in numbers]


def count(path: str) -> int:
    """The whole number that is all of the file."""
    if not (word := _start_of(path, 32).strip()).isdigit():
        raise ProbeError(f"{path} should hold a whole number")
    return int(word)


def labelled_counts(path: str, *labels: bytes, optional: tuple[bytes, ...] = ()) -> list[int]:
    """The whole number after each label, in a file with one label to a line. The `optional` follow, as 0 if absent."""
    text, numbers = b"\n" + _start_of(path, 8192), []
    for label in (*labels, *optional):
        words = text.partition(b"\n" + label + b" ")[2].split(maxsplit=1)
        if words and words[0].isdigit():
            numbers.append(int(words[0]))
        elif label in optional:
            numbers.append(0)
        else:
            raise ProbeError(f"{path} should have {label.decode()!r} and a whole number")
    return numbers
