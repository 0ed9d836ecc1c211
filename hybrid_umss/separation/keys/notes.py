"""A piano's or a guitar's notes as they were played, and which of them stands for each written one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.dsp.notes import velocity
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE, NOTES
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.networks.strikes import StrikeNet
from hybrid_umss.separation.cerberus_notes import FULL, HELD
from hybrid_umss.separation.keys.alignment import WrittenKeys, chord_frames
from hybrid_umss.separation.keys.mistakes import Outcome, decide
from hybrid_umss.separation.keys.sound import KeySound, strike_logits
from hybrid_umss.separation.keys.verdicts import Candidates, find_candidates, weigh
from hybrid_umss.written import WrittenNote

REACH_S = 0.6  # The route's times may be wrong by this much.
SHORTEST = 6  # frames

WrittenPassage = Sequence[tuple[float, WrittenNote]]
"""The notes of one passage, in order, each with its time in the score."""


def played_notes(
    network: StrikeNet, sound: KeySound, passages: Sequence[WrittenPassage]
) -> tuple[tuple[Note, ...], tuple[WrittenNote, ...]]:
    """Return the notes that were struck, and the written ones with their fine times and their verdicts."""
    logits = strike_logits(network, sound)
    written = [note for passage in passages for _, note in passage]
    frames = np.concatenate([_aligned(logits, passage, sound.transpose) for passage in passages if passage])
    keys = _keys(written, sound.transpose)
    audible = np.flatnonzero((frames >= 0) & (frames < len(logits)) & (keys >= 0) & (keys < NOTES)).tolist()
    candidates = find_candidates(logits, keys[audible], frames[audible])
    outcome = decide(candidates, weigh(network, candidates))
    notes = _notes(sound, candidates, outcome, [written[index].end_s for index in audible])

    checked = [replace(note, doubtful=True) for note in written]
    for place, index in enumerate(audible):
        played = notes.get(int(outcome.played_as[place]))
        start_s = played.start_s if played else round(int(candidates.frames[place]) * FRAME_S, 3)
        end_s = max(written[index].end_s, round(start_s + FRAME_S, 3))
        doubtful = not played and not outcome.missed[place]
        checked[index] = replace(
            written[index],
            start_s=start_s,
            end_s=end_s,
            note=played.number if played else None,
            doubtful=doubtful,
        )
    return tuple(dict.fromkeys(notes.values())), tuple(checked)


def _keys(notes: Sequence[WrittenNote], transpose: int) -> np.ndarray:
    return np.array([note.midi for note in notes]) - transpose - LOWEST_NOTE


def _aligned(logits: np.ndarray, passage: WrittenPassage, transpose: int) -> np.ndarray:
    score_s, notes = zip(*passage, strict=True)
    keys, rough_s = _keys(notes, transpose).clip(0, NOTES - 1), np.array([note.start_s for note in notes])
    return chord_frames(logits, WrittenKeys(keys, np.array(score_s), rough_s), REACH_S)


def _notes(sound: KeySound, candidates: Candidates, outcome: Outcome, ends_s: list[float]) -> dict[int, Note]:
    """Return the notes by their candidates' indices. Each lasts while Cerberus hears it, or as written."""
    struck = np.flatnonzero(outcome.struck)
    strikes: dict[tuple[int, int], list[int]] = {}  # Two voices may have one key.
    for index in struck.tolist():
        strikes.setdefault((int(candidates.frames[index]), int(candidates.keys[index])), []).append(index)
    notes, again = dict[int, Note](), dict[int, int]()
    for number, ((first, key), indices) in reversed(list(enumerate(sorted(strikes.items()), 1))):
        limit, step, index = again.get(key, sound.frames), first // SUBFRAMES, indices[0]
        held = sound.roll[step + 2 : limit // SUBFRAMES + 1, key] > HELD * FULL
        stop = SUBFRAMES * (step + 2 + int(np.append(held, False).argmin()))
        stop = round(ends_s[index] / FRAME_S) if index < len(ends_s) and not held[:1].any() else stop
        start_s, end_s = (round(f * FRAME_S, 3) for f in (first, min(max(stop, first + SHORTEST), limit)))
        midi, strength = LOWEST_NOTE + key + sound.transpose, velocity(float(sound.level_db[step:][:3].max()))
        note = Note(start_s, end_s, midi, strength, number, round(float(outcome.confidence[index]), 3))
        notes |= dict.fromkeys(indices, note)
        again[key] = first
    return dict(reversed(notes.items()))
