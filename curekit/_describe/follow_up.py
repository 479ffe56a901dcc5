"""Maller and Zhou's test of whether follow-up is long enough to show a cure fraction."""

from typing import Any

from curekit._sample.sample import Sample

_ALPHA = 0.05


def maller_zhou(sample: Sample) -> dict[str, Any]:
    """The null hypothesis is that follow-up is too short, so a small p-value speaks for a plateau.

    The statistic counts the events in a window that ends at the last event and is as long as the
    event-free stretch after it.
    """
    last_time = float(sample.point_time.max())
    last_event = float(sample.event_times.max()) if sample.events else None
    record = {"test": "Maller–Zhou", "last_event": last_event, "last_time": last_time}
    if last_event is None or sample.entry is not None:
        reason = "There are no events." if last_event is None else "The test does not allow for delayed entry."
        return record | {"statistic": None, "p_value": None, "sufficient": None, "note": reason}
    # The window is open on the left, where times in whole steps often fall but for a rounding error.
    count = int((sample.event_times > 2 * last_event - last_time + 1e-12 * last_time).sum())
    p_value = (1 - count / sample.n) ** sample.n
    return record | {"statistic": count, "p_value": p_value, "sufficient": p_value <= _ALPHA, "note": None}
