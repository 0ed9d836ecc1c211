"""A lesson's lists: the mistakes, and the notes most out of tune and out of time."""

from collections.abc import Sequence
from typing import Any

from hybrid_umss.editing import lesson
from hybrid_umss.editing.lesson import Deviation
from hybrid_umss.editing.state import State
from hybrid_umss.report.rolls import note_name
from hybrid_umss.written import MISTAKES, Difference

MOST_MISTAKES = 200


def describe(row: Difference) -> str:
    """Describe a difference in words, with notes named at sounding pitch."""
    played, written = (None if key is None else note_name(key) for key in (row.played, row.written))
    notes = f"{played} for {written}" if played and written else played or written
    kind = row.kind.replace("-", " ")
    return f"{kind}: {notes}" if notes else kind


def findings(result: State, differences: Sequence[Difference]) -> list[dict[str, Any]]:
    """Return the lists that apply to this result, each with a `title`, a `caption` and `rows`."""
    lists = []
    if result.followed_score:
        mistakes = [row for row in differences if row.kind in MISTAKES]
        caption = "At sounding pitch." if mistakes else "No wrong, extra or missed note."
        if len(mistakes) > MOST_MISTAKES:
            caption = f"The first {MOST_MISTAKES} of {len(mistakes)}; differences.csv has them all."
        lists.append(("Mistakes", caption, [_row(row, describe(row)) for row in mistakes[:MOST_MISTAKES]]))
    if result.controls:
        worst = [(row, round(row.cents or 0)) for row in lesson.most_out_of_tune(result)]
        rows = [_deviation(row, cents, "¢", "sharp", "flat") for row, cents in worst if cents]
        lists.append(("Most out of tune", f"Against {lesson.describe_reference(result)}.", rows))
    if result.followed_score:
        worst = [(row, round(1000 * (row.late_s or 0))) for row in lesson.most_out_of_time(result)]
        rows = [_deviation(row, ms, " ms", "late", "early") for row, ms in worst if ms]
        lists.append(("Most out of time", "Against the pace of the notes around each.", rows))
    return [{"title": title, "caption": caption, "rows": rows} for title, caption, rows in lists]


def _deviation(row: Deviation, amount: int, unit: str, above: str, below: str) -> dict[str, Any]:
    return _row(row, f"{note_name(row.midi)}, {abs(amount)}{unit} {above if amount > 0 else below}")


def _row(row: Difference | Deviation, text: str) -> dict[str, Any]:
    minutes, tenths = divmod(round(10 * max(0.0, row.time_s)), 600)
    place = f"{minutes}:{tenths / 10:04.1f}"
    if row.bar is not None and row.beat is not None:
        place = f"bar {row.bar}, beat {round(row.beat, 2):g}"
    return {"source": row.source, "note": row.note, "time": row.time_s, "place": place, "text": text}
