"""Put a count into a message with the right number, so that none says "1 emails"."""


def plural(count: int, one: str, many: str | None = None) -> str:
    """Return the count, followed by `one` if it is 1 and by `many` otherwise.

    `many` is by default `one` with an "s". Both may include a verb: `plural(n, "person is", "people
    are")` gives "1 person is" or "1,200 people are".
    """
    return f"{count:,} {one if count == 1 else many or one + 's'}"
