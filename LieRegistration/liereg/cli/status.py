"""Exit statuses."""

DONE, FAILED, BAD_INPUT = 0, 1, 2
INTERRUPTED, BROKEN_PIPE = 130, 141  # as shells report these signals


def status_of(verdict: str | None) -> int:
    return {"failed": FAILED, "error": BAD_INPUT}.get(verdict or "", DONE)
