"""The stated limits. They lie well above real use, and turn a mistake or a bomb into a quick refusal."""

from curekit._errors import InputError

MAX_ROWS = 10_000_000
MAX_COLUMNS = 10_000
MAX_LINE_LENGTH = 1_000_000
MAX_UNPACKED_BYTES = 4_000_000_000
MAX_SHEET_ROWS = 1_048_576  # Excel's own
MAX_GROUPS = 200
MAX_CAUSES = 20
MAX_LEVELS = 500
MAX_DESIGN_COLUMNS = 200
MAX_REPLICATES = 1_000_000
MAX_RUNS = 10_000_000
MAX_JOBS = 1024
MAX_AGE = 150
YEARS = (1500, 2500)

# Real tables pack to a fiftieth at best. A small one may do as it likes, since it can do no harm.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 100_000_000


def require_rows(count: int) -> None:
    """Refuse a table with too many rows."""
    if count > MAX_ROWS:
        raise InputError(f"The data have more than the limit of {MAX_ROWS:,} rows. Export only the rows to analyse.")


def require_columns(count: int) -> None:
    """Refuse a file with too many columns."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"The data have {count:,} columns, more than the limit of {MAX_COLUMNS:,}. "
            "Export only the columns to analyse."
        )


def require_unpacked_size(unpacked: int, packed: int) -> None:
    """Refuse a file of `packed` bytes that unpacks to too many."""
    limit = min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed))
    if unpacked > limit:
        raise InputError(
            f"The file unpacks to more than {limit / 1e6:,.0f} MB, the limit for a file of its size. "
            "If it is a real table, export the rows and columns to analyse as an uncompressed CSV file."
        )
