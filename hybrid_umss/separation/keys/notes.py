"""A piano's or a guitar's notes as they were played, with its written part as a guide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.dsp.notes import velocity
from hybrid_umss.frames import FRAME_S, LOWEST_NOTE, NOTES
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.networks.strikes import StrikeNet
from hybrid_umss.separation.cerberus_notes import FULL, HELD
from hybrid_umss.separation.keys.alignment import WrittenKeys, chord_frames
from hybrid_umss.separation.keys.sound import KeySound, strike_logits
from hybrid_umss.separation.keys.verdicts import Candidates, find_candidates, weigh
from hybrid_umss.transcription.following.route import Route

# The route may be wrong by `REACH_S`, and by `DRIFT` of the time from its nearest note.
REACH_S, DRIFT, FURTHEST_S = 0.6, 0.3, 5.0
SHORTEST = 6  # frames


@dataclass(frozen=True, eq=False)
class Placed:
    """Written notes in the recording. Each array is (note,). Their chords are at the `frames`."""

    keys: np.ndarray
    frames: np.ndarray
    lengths: np.ndarray


def played_notes(network: StrikeNet, sound: KeySound, route: Route, part: Sequence[Note]) -> tuple[Note, ...]:
    """Return the notes that were struck, in order of time."""
    logits = strike_logits(network, sound)
    shifts = {shift for shift in route.shifts if shift is not None}
    tried = {0} | (shifts if len(shifts) == 1 else set())  # The whole piece may be in another key.
    placed = max(
        (_placed(logits, route, part, shift - sound.transpose) for shift in tried), key=lambda p: p[1]
    )[0]
    candidates = find_candidates(logits, placed.keys, placed.frames)
    return tuple(_notes(sound, candidates, weigh(network, candidates), placed.lengths).values())


def _placed(logits: np.ndarray, route: Route, part: Sequence[Note], shift: int) -> tuple[Placed, float]:
    """Align a part with each passage, and with what is played before and after it. Return its score too."""
    playable = sorted((n for n in part if 0 <= n.midi + shift - LOWEST_NOTE < NOTES), key=lambda n: n.start_s)
    all_keys = np.array([note.midi + shift - LOWEST_NOTE for note in playable], int)
    starts_s, ends_s = np.reshape([(note.start_s, note.end_s) for note in playable], (-1, 2)).T
    found, total, free = [np.zeros((3, 0), int)], 0.0, 0
    for index, passage in enumerate(route.passages):
        stop = min([len(logits), *(later.frames[0] for later in route.passages[index + 1 :][:1])])
        knots_s, times_s = passage.score_frames * FRAME_S, passage.frames * FRAME_S
        pace = np.ptp(times_s) / max(np.ptp(knots_s), FRAME_S)
        rough_s = np.interp(starts_s, knots_s, times_s) + pace * (starts_s - starts_s.clip(*knots_s[[0, -1]]))
        nearest = np.interp(starts_s, knots_s, np.arange(len(knots_s))).round().astype(int)
        reach_s = np.minimum(REACH_S + DRIFT * pace * np.abs(starts_s - knots_s[nearest]), FURTHEST_S)
        near = (rough_s + reach_s > free * FRAME_S) & (rough_s - reach_s < stop * FRAME_S)
        if near.any():
            written = WrittenKeys(all_keys[near], starts_s[near], rough_s[near], reach_s[near])
            frames, score = chord_frames(logits[:stop], written)
            lengths = ((ends_s - starts_s)[near] * pace / FRAME_S).round().astype(int)
            found.append(np.stack([written.keys, frames, lengths])[:, (frames >= free) & (frames < stop)])
            total += score
        free = int(passage.frames[-1])
    return Placed(*np.concatenate(found, axis=1)), total


def _notes(sound: KeySound, candidates: Candidates, odds: np.ndarray, lengths: np.ndarray) -> dict[int, Note]:
    """Return the notes by their candidates' indices. Each lasts while Cerberus hears it, or as written."""
    struck = np.flatnonzero(odds > 0)
    struck = struck[np.lexsort((candidates.keys[struck], candidates.frames[struck]))].tolist()
    notes, again = [], dict[int, int]()
    for index in reversed(struck):
        first, key = int(candidates.frames[index]), int(candidates.keys[index])
        limit, step = again.get(key, sound.frames), first // SUBFRAMES
        if limit > first:  # Two voices may have one key.
            held = sound.roll[step + 2 : limit // SUBFRAMES + 1, key] > HELD * FULL
            stop = SUBFRAMES * (step + 2 + int(np.append(held, False).argmin()))
            stop = first + int(lengths[index]) if index < len(lengths) and not held[:1].any() else stop
            start_s, end_s = (round(f * FRAME_S, 3) for f in (first, min(max(stop, first + SHORTEST), limit)))
            strength, chance = (
                velocity(float(sound.level_db[step:][:3].max())),
                1 / (1 + np.exp(-float(odds[index]))),
            )
            midi = LOWEST_NOTE + key + sound.transpose
            notes.append((index, Note(start_s, end_s, midi, strength, 0, round(float(chance), 3))))
            again[key] = first
    return {index: replace(note, number=number) for number, (index, note) in enumerate(reversed(notes), 1)}
