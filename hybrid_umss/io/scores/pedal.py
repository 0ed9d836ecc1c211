"""How long a pedal lets a score's notes ring."""

from bisect import bisect_left
from dataclasses import replace

from hybrid_umss.controls import Note
from hybrid_umss.score_note import score_note

LONGEST_RING_S = 10.0  # A string that nothing damps has faded by then.
EARLY_S = 1e-6  # A pedal that goes down just as a note ends does not catch it.


def pedalled(notes: list[Note], changes: list[tuple[float, bool]]) -> list[Note]:
    """Give `rings_s` to the notes that end under the pedal. A change is a time, and whether it goes down."""
    changes = sorted(changes, key=lambda change: change[0])
    times_s, lifts_s = [time_s for time_s, _ in changes], [time_s for time_s, down in changes if not down]

    def ringing(note: Note) -> Note:
        last = bisect_left(times_s, note.end_s - EARLY_S) - 1
        if last < 0 or not changes[last][1]:
            return note
        lift = bisect_left(lifts_s, note.end_s - EARLY_S)
        rings_s = min([LONGEST_RING_S, *(time_s - note.end_s for time_s in lifts_s[lift : lift + 1])])
        return replace(score_note(note), rings_s=max(rings_s, score_note(note).rings_s))

    return list(map(ringing, notes))
