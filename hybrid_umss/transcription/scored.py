"""The stages that give a score's parts their notes, before and after the tracker finds any other players'."""

from dataclasses import replace

from hybrid_umss.controls import FrameNote, Melody, Note
from hybrid_umss.instruments import BOWED
from hybrid_umss.transcription.checking.evidence import roll_of, semitone_spectrum
from hybrid_umss.transcription.checking.expected import expected_chords
from hybrid_umss.transcription.checking.lines import played_lines
from hybrid_umss.transcription.checking.outcome import Judged
from hybrid_umss.transcription.checking.verdicts import (
    CheckedPart,
    hear,
    judge,
    unwritten_hypotheses,
    with_unwritten,
)
from hybrid_umss.transcription.checking.weights import shipped_weights
from hybrid_umss.transcription.draft import AssignedSource, Draft
from hybrid_umss.transcription.following.prior import score_prior
from hybrid_umss.transcription.melodies import SHORTEST, one_at_a_time


def check_written(draft: Draft) -> Draft:
    """Judge each written note of the melody parts."""
    if not draft.ensemble.score:
        return draft
    activations, weights = draft.activations, shipped_weights()
    spectrum = semitone_spectrum(draft.signal, activations)
    hearing = hear(activations, spectrum, draft.route, draft.ensemble, weights.placing)
    checked = [judge(hearing.hypotheses(part), weights) for part in range(len(draft.ensemble.score))]
    return replace(draft, hearing=hearing, checked=checked)


def count_players(draft: Draft) -> Draft:
    activations = draft.activations
    chords = roll_of(expected_chords(draft.route, draft.ensemble), activations.frames) > 0
    return replace(draft, prior=score_prior(activations, draft.ensemble, _lines(draft), chords, draft.inside))


def check_unwritten(draft: Draft) -> Draft:
    """Give the parts the notes that they add to the score, now that the other players' are known."""
    if not draft.hearing:
        return draft
    of_parts = _tracks_of_parts(draft).values()
    others = [track.notes for track in draft.tracks if all(track.notes is not ours for ours in of_parts)]
    candidates, rows = unwritten_hypotheses(draft.hearing, draft.checked, others, draft.inside)
    return replace(draft, checked=with_unwritten(draft.checked, candidates, rows, shipped_weights()))


def scored_sources(draft: Draft) -> list[AssignedSource]:
    """Return a source for each part, with its checked notes, and its track's outside the score."""
    tracks, inside, sources = _tracks_of_parts(draft), draft.inside, []
    for index, (part, (line, lower)) in enumerate(zip(draft.ensemble.score, _lines(draft), strict=True)):
        busy = inside.copy()
        for note in line + lower:
            busy[max(0, note.first - SHORTEST) : note.stop - SHORTEST + 1] = True
        outside = [note for note in tracks.get(index, ()) if not busy[note.first]]
        line, judged = (
            one_at_a_time(sorted(line + outside)),
            _judged(draft.checked[index], draft.route.offset),
        )
        sound = draft.activations.sound_of(line)
        sources.append(
            AssignedSource(part.name, part.program, line, sound, True, [line, lower], judged=judged)
        )
    return sources


def _tracks_of_parts(draft: Draft) -> dict[int, Melody]:
    found, tracked = draft.found, enumerate(draft.prior.tracked, len(draft.queries))
    return {part: found[index].notes for index, part in tracked if index in found}


def _lines(draft: Draft) -> list[tuple[Melody, Melody]]:
    """Return each part's checked notes, and the lower notes of its double stops."""
    activations, lines = draft.activations, []
    for part, ours in zip(draft.ensemble.score, draft.checked, strict=True):
        others = (note for theirs in draft.checked if theirs is not ours for note in theirs.played)
        taken = roll_of([*others, *expected_chords(draft.route, draft.ensemble)], activations.frames) > 0
        bowed = part.program in BOWED or bool(part.lower)
        lines.append(played_lines(activations, ours, taken, bowed, draft.route.aligned))
    return lines


def _judged(part: CheckedPart, offset: int) -> list[Judged]:
    def note_of(note: FrameNote, chance: float) -> Note:
        return replace(
            note._replace(stop=max(note.stop, note.first + SHORTEST)).to_note(0, -offset), confidence=chance
        )

    return [
        *(
            Judged(v.note.position, note_of(v.played, v.chance), v.played.pitch in v.note.right_pitches)
            if v.played
            else Judged(v.note.position, None)
            for v in part.verdicts
        ),
        *(Judged(None, note_of(note, chance)) for note, chance in part.unwritten),
    ]
