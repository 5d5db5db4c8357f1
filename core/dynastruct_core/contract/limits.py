"""The limits that every engine and transport share."""

import re

from dynastruct_core.contract.errors import Invalid, TooLarge

KIB, MIB = 1 << 10, 1 << 20

MAX_ROWS = 10_000_000
MAX_KEY_BYTES = 64 * KIB
"""For keys and ids. A `bits` string counts one for each of its digits."""
MAX_LABEL = (1 << 32) - 1
MAX_VALUE_BYTES = 16 * MIB
MAX_BATCH_BYTES = 1024 * MIB
"""The ceiling on `--max-body`: it keeps a column within Arrow's 32-bit offsets."""
MAX_REPLY_BYTES = 256 * MIB
FEW_IDS = MAX_REPLY_BYTES // (MAX_KEY_BYTES + 8)
"""A reply with no more ids than this is within the limit, however long they are."""
MAX_CUBE_PORTS = 1 << 27
"""For d * k^(d+1), the size of a router's table of links. A (32,4) cube just fits."""
MAX_INSTANCES = 10_000
DEFAULT_MAX_BODY = 64 * MIB
MAX_JSON_DEPTH = 1024

RECEIPT_SECONDS, RECEIPT_BYTES = 15 * 60, 32 * MIB
"""An instance remembers idempotency keys for this long, while they and their replies fit in this size."""

HISTORY_BYTES, UNREAD_HISTORY_BYTES, UNFILED_HISTORY_BYTES = 32 * MIB, 256 * KIB, 8 * MIB
"""The writes that the feed remembers: once it has been read; before that; before that with no file to ask."""
MAX_WAIT_SECONDS = 300

DEFAULT_PAGE_ROWS = 10_000
MAX_PAGE_ROWS = 1_000_000
SAVE_ROWS = 32_768
"""A write waits for one saved record at most, so they are kept short."""
PAGE_BYTES = 32 * MIB
"""A page of items ends early at about this size."""

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
NAME_RULE = "a name is 1 to 64 letters, digits, '.', '_' or '-', and starts with a letter or a digit"


def check_name(name: object) -> str:
    """Return an instance's name if it keeps the one rule for names."""
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise Invalid(f"{name!r:.80} is not a valid name: {NAME_RULE}")
    return name


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooLarge(f"the batch has {rows} rows, and the limit is {MAX_ROWS}")


def check_reply_size(nbytes: int) -> None:
    """Refuse a read whose reply would be too large. Call it before allocating the reply."""
    if nbytes > MAX_REPLY_BYTES:
        raise TooLarge(f"the reply would pass the limit of {MAX_REPLY_BYTES} bytes; ask for fewer rows")
