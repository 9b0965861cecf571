"""The limit on open files. Many systems start a process with 1,024, and each agent takes a socket."""

import sys


def allow_open_files(needed: int) -> bool:
    """Raise the soft limit to `needed`, or as near as the hard limit allows. True if it is enough."""
    if sys.platform == "win32":
        return True
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return True
    allowed = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    except (ValueError, OSError):
        return False
    return allowed == needed
