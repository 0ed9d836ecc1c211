"""The record of the edits that reshape a note, and the list of a note's edits in words.

Most amounts can be read from the controls exactly. One that `shapes` a curve cannot, so `Controls.applied`
holds it for each frame, less its default. The first two columns hold how many cents and dB of the frame's
difference from the fit are accounted for. If the rest of that difference is uneven over a note, something
else has changed the curve, as a spreadsheet may. The record of that curve is then ignored.
"""

from dataclasses import replace
from typing import get_args

import numpy as np

from hybrid_umss.controls import MUTE_DB, Controls, Note, by_line
from hybrid_umss.edit_table import APPLIED, EDITS, Curve, Edit
from hybrid_umss.editing.changes import differs
from hybrid_umss.editing.notes import audible, origins
from hybrid_umss.frames import FRAME_S
from hybrid_umss.stem_edits import StruckNote

EVEN = (4.0, 0.2)  # A change that varies by fewer cents and dB than this is a transposition or a gain.
FADED = 2  # A move may fade so many frames at each end of a note.


def curves(controls: Controls) -> np.ndarray:
    """Return (frame, 2): the pitch in cents, which is NaN in rests, and the loudness in dB."""
    return np.stack([1200 * np.log2(controls.f0_hz, dtype=float), controls.loudness_db], axis=1)


def accounted(controls: Controls, change: np.ndarray) -> Controls:
    """Return controls whose record also accounts for a (frame, 2) change of their `curves`."""
    applied = controls.applied.copy()
    applied[:, :2] += np.nan_to_num(change)
    return replace(controls, applied=applied)


def recorded(before: Controls, after: Controls, edit: Edit, amount: float) -> Controls:
    """Return `after` with a record of an edit's amount in the frames that it changed."""
    change = np.nan_to_num(curves(after) - curves(before))
    after, frames, column = accounted(after, change), change.any(axis=1), APPLIED.index(edit.word)
    earlier = after.applied[frames, column]
    after.applied[frames, column] = (earlier + 1) * amount - 1 if edit.default == 1 else earlier + amount
    return after


def describe_edits(controls: Controls, fitted: Controls, number: int) -> list[str]:
    """Return a note's edits, such as ["+2 st", "gain -3 dB"]. A missing note has none."""
    lines = list(zip(by_line(controls), by_line(fitted), strict=False))
    controls, fitted = next((line for line in lines if number in line[0].note), lines[0])
    frames = np.flatnonzero(controls.note == number)
    if not len(frames):
        return []
    span = slice(frames[0], frames[-1] + 1)
    origin, now = origins(controls, fitted, span), controls.rows(span)
    muted = not audible(now).any()
    if (origin < 0).all():
        return ["added", "muted"] if muted else ["added"]
    now, origin = now.rows(origin >= 0), origin[origin >= 0]
    then, stretch = fitted.rows(origin), len(origin) / (np.ptp(origin) + 1)

    moved_s = FRAME_S * round((now.moved_s[0] - then.moved_s[0]) / FRAME_S)
    amounts = {name: np.mean(values - vars(then)[name]) for name, values in vars(now).items()}
    cents, pitch_amounts, pitch_redrawn = _curve_edits(now, then, "pitch")
    gain_db, level_amounts, level_redrawn = _curve_edits(now, then, "loudness")
    amounts |= {"move_s": moved_s, "stretch": stretch, **pitch_amounts}
    amounts |= {} if muted else {"gain_db": gain_db, **level_amounts}
    words = {e.name: _listed(e, amounts[e.name]) for e in EDITS if e.listed and e.name in amounts}
    words["mute"] = "muted" if muted else level_redrawn
    if differs(now, then, "timbre").any():
        morph = 1 - now.detail_share.mean()
        words["timbre"] = f"timbre {morph:.0%}" if morph else "timbre"
    return _in_order(cents, pitch_redrawn, words)


def describe_struck(note: StruckNote, played: Note | None) -> list[str]:
    """Return the edits of a struck note, as `describe_edits` does. An added note was not `played`."""
    if played is None:
        amounts, cents = {}, 100 * (note.pitch - note.key)
    else:
        stretch = (note.end_s - note.start_s) / max(played.end_s - played.start_s, 1e-6)
        amounts = (
            {} if note.in_place(played) else {"move_s": note.start_s - played.start_s, "stretch": stretch}
        )
        cents = 100 * (note.pitch - played.midi)
    muted = note.gain_db <= MUTE_DB
    amounts["gain_db"] = 0 if muted else note.gain_db
    words = {e.name: _listed(e, amounts[e.name]) for e in EDITS if e.name in amounts}
    return ["added"] * (played is None) + _in_order(cents, "", words | {"mute": "muted" * muted})


def _in_order(cents: float, pitch_redrawn: str, words: dict[str, str]) -> list[str]:
    """Return a note's interval, and then the `words` for its other edits in the order of `EDITS`."""
    semitones = (round(cents) + 50) // 100
    interval = (semitones, " st"), (round(cents) - 100 * semitones, "¢")
    texts = [*(f"{steps:+}{unit}" for steps, unit in interval if steps), pitch_redrawn]
    return [text for text in (*texts, *(words.get(edit.name) for edit in EDITS)) if text]


def _curve_edits(now: Controls, then: Controls, curve: Curve) -> tuple[float, dict[str, float], str]:
    """Return how far a note's curve is shifted, its recorded amounts by name, and words for anything else."""
    index, sounding = get_args(Curve).index(curve), audible(then) | ~audible(then).any()
    played, applied = curves(then)[sounding, index], now.applied[sounding]
    change = curves(now)[sounding, index] - played
    if np.ptp(shift := change - applied[:, index]) < EVEN[index]:
        columns = {edit: applied[:, APPLIED.index(edit.word)] for edit in EDITS if edit.shapes == curve}
        amounts = {e.name: np.median(c[c != 0]) + (e.default or 0) for e, c in columns.items() if c.any()}
        return np.median(shift), amounts, ""
    # A move fades a note's ends and a stretch interpolates, which a file with no record does not account for.
    moved = now.moved_s.any()
    inner = change[FADED:-FADED] if moved and len(change) > 2 * FADED else change
    interpolated = moved * np.abs(np.diff(played, prepend=played[0])).mean()
    redrawn = np.ptp(inner) >= EVEN[index] and np.abs(inner - np.median(inner)).mean() > interpolated
    heard = change[audible(now)[sounding] | ~audible(now)[sounding].any()]
    return np.median(heard), {}, f"{curve} redrawn" if redrawn else ""


def _listed(edit: Edit, amount: float) -> str:
    """Return an amount as the list shows it, or nothing if it rounds to the default."""
    assert edit.unit and edit.listed and edit.default is not None
    shown = round(float(amount) * edit.unit.scale, edit.unit.decimals)
    return edit.listed.format(shown) if shown != edit.default * edit.unit.scale else ""
