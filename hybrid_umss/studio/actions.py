"""The page's messages as calls of `Result`'s methods."""

from typing import Any

import numpy as np

from hybrid_umss.audio import Recording
from hybrid_umss.dsp.pitch import midi_to_hz
from hybrid_umss.editing.changes import changed
from hybrid_umss.editing.edits.timbres import BuiltIn
from hybrid_umss.editing.lesson import RECORDING
from hybrid_umss.editing.selection import select_struck
from hybrid_umss.editing.state import kind_of
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.progress import Progress
from hybrid_umss.result import Result
from hybrid_umss.studio import messages
from hybrid_umss.studio.tracks import track_name


def edit(draft: Result, message: messages.Edit, clip: Recording | None) -> None:
    """Edit every target, as one step. With `amend`, that step replaces the last one."""
    if message.amend:
        draft.undo()
    changes = {name: value for name, value in vars(message.changes).items() if value is not None}
    if "timbre" in changes:
        changes["timbre"] = _timbre(draft, changes["timbre"], clip)
    with draft.one_step():
        for name, selection in _selections(draft, message.targets).items():
            draft.edit(name, **selection, **changes)


def draw(draft: Result, message: messages.Draw) -> None:
    name, (times_s, keys) = track_name(draft, message.source), np.reshape(message.points, (-1, 2)).T
    before = draft.controls.get(name)
    draft.draw_pitch(name, times_s.tolist(), (midi_to_hz(keys) * draft.tuning_hz / 440).tolist())
    if before is not None and not changed(draft.controls[name], before).any():
        raise InputError(f"{name} plays no note there; choose the player on the left, or add a note first")


def add(draft: Result, message: messages.Add) -> dict[str, Any]:
    """Add a note, and return what the page needs to select it."""
    number = draft.add_note(track_name(draft, message.source), message.start_s, message.end_s, message.key)
    return {"added": {"source": message.source, "number": number}}


def give(draft: Result, message: messages.Give, progress: Progress) -> None:
    others = [target for target in message.targets if target.source != message.to]
    with draft.one_step():
        for name, selection in _selections(draft, others or message.targets).items():
            numbers = [row["number"] for row in draft.note_table(name, **selection)]
            if kind_of(draft, name) == "struck" and "note" not in selection:
                numbers = sorted(select_struck(draft, name, selection["start_s"], selection["end_s"], None))
            if not numbers:
                raise InputError(f"{name} plays no note there; select the notes to hand over")
            to = track_name(draft, message.to)
            draft.give_note(name, numbers, to, similar=message.similar, progress=progress)


def refit(draft: Result, message: messages.Refit, progress: Progress) -> None:
    """Refit the chosen sources. Of a chord only the chosen notes count, and the others keep their edits."""
    chosen: dict[str | None, dict[str, Any]] = {track_name(draft, i): {} for i in message.sources or ()}
    for name, selection in _selections(draft, message.targets or []).items():
        chosen[name] = {"note": selection.get("note")} if kind_of(draft, name) == "struck" else {}
    if not chosen or (chosen.keys() == draft.controls.keys() and not any(draft.stem_edits.values())):
        chosen = {None: {}}  # One refit of everybody is quicker than one of each.
    with draft.one_step():
        for source, notes in chosen.items():
            draft.refit(message.start_s, message.end_s, source=source, progress=progress, **notes)


def exchange(draft: Result, message: messages.Exchange) -> None:
    source, other = (track_name(draft, index) for index in (message.source, message.other))
    draft.exchange(source, other, message.start_s, message.end_s)


def name_source(draft: Result, message: messages.Naming) -> None:
    with draft.one_step():
        if message.instrument is not None:
            draft.set_instrument(track_name(draft, message.source), message.instrument)
        if message.name is not None:
            draft.rename(track_name(draft, message.source), message.name)


def split(draft: Result, message: messages.Split) -> dict[str, Any]:
    """Split a note, and return what the page needs to select its later part."""
    number = draft.split_note(track_name(draft, message.source), message.note, message.at_s)
    return {"added": {"source": message.source, "number": number}}


def join(draft: Result, message: messages.Join) -> None:
    draft.join_notes(track_name(draft, message.source), message.notes)


def move_boundary(draft: Result, message: messages.Boundary) -> None:
    name = track_name(draft, message.source)
    draft.move_boundary(name, message.note, start_s=message.start_s, end_s=message.end_s)


def restore_first_fit(draft: Result) -> None:
    if not draft.corrected and not any(draft.edited(name).any() for name in draft.stems):
        raise InputError("this is the first fit, with no correction or edit to take back")
    draft.restore_first_fit()


def to_score(draft: Result, message: messages.ToScore) -> None:
    if message.targets is None or draft.followed_score is None:
        if not draft.to_score():
            raise InputError("no note is wrong, so there is nothing to put right")
        return
    chosen = _selections(draft, message.targets)
    with draft.one_step():
        mended = [draft.to_score(name, **notes) for name, notes in chosen.items() if draft.written(name)]
        if not any(mended):
            raise InputError("no selected note is wrong; select others, or none to put them all right")


def set_reference(draft: Result, message: messages.Reference) -> None:
    if message.source is not None:
        draft.set_reference(track_name(draft, message.source))
    else:
        draft.set_reference(RECORDING if message.hz is None else message.hz)


def _selections(result: Result, targets: list[messages.Target]) -> dict[str, dict[str, Any]]:
    """Return the arguments that choose each source's notes or range, by its name."""
    chosen: dict[str, dict[str, Any]] = {}
    for target in targets:
        selection = chosen.setdefault(track_name(result, target.source), {})
        if target.note is None:
            selection.update(start_s=target.start_s, end_s=target.end_s)
        else:
            selection.setdefault("note", []).append(target.note)
    return chosen


def _timbre(result: Result, wanted: messages.Timbre, clip: Recording | None) -> Any:
    if wanted.source is not None:
        return track_name(result, wanted.source)
    if wanted.instrument in INSTRUMENTS:
        return BuiltIn(str(wanted.instrument))
    if wanted.instrument is not None or clip is None:
        raise InputError("there is no such timbre; choose a player or an instrument, or open a clip")
    return clip.samples[:], clip.rate
