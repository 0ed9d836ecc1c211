"""The alignment of a passage of a score with the recording's frames."""

from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, Melody, note_spans
from hybrid_umss.frames import NOTES
from hybrid_umss.transcription.activations import SOUNDING, Activations

BAND = 800  # frames of the score within reach of the best path so far: 13 s
ADVANCE_COSTS = np.array([0.35, 0.0, 0.35, 0.9, 1.6], np.float32)  # of advancing 0 to 4 frames in the score
ONSET_WEIGHT = 4.0
NEAR_MISS = 0.4  # the weight of a note that is a semitone or a tone from the written one
PAUSE_FRAMES = 30  # A silence counts for no longer than this, so that a player may stop and go on.
SNAP_FRAMES = 8  # Players are not quite together, so each note may move this far to its onset.
SNAP_COST = 0.3  # logits for each frame that a note is moved
SNAP_ONSET = -2.5  # A note is moved only to an onset that scores above this.
HEARD = -1.0  # the salience above which a written note counts as heard


@dataclass(frozen=True, eq=False)
class Passage:
    """A stretch in which the playing goes straight on. The `score_frames` are played at the `frames`."""

    score_frames: np.ndarray
    frames: np.ndarray

    def has(self, score_frame: int) -> bool:
        return bool(self.score_frames[0] <= score_frame < self.score_frames[-1])

    def place(self, line: Melody) -> Melody:
        """Return the notes of a score's line that sound in the passage, on the recording's frames."""
        inside = [n for n in line if n.stop > self.score_frames[0] and n.first < self.score_frames[-1]]
        edges = np.interp([(n.first, n.stop) for n in inside], self.score_frames, self.frames).round()
        return [FrameNote(int(a), int(b), n.pitch) for (a, b), n in zip(edges, inside, strict=True)]


def heard_share(activations: Activations, note: FrameNote) -> float:
    """Return the share of a note's frames in which it is salient."""
    if not 0 <= note.pitch < NOTES:
        return 0.0
    return int(np.count_nonzero(activations.salience[note.span, note.pitch] > HEARD)) / max(1, note.frames)


def warp(activations: Activations, notes: list[FrameNote], span: slice, score_span: slice) -> Passage:
    """Align some frames of the recording with some frames of a score that has these notes."""
    begin, end = score_span.start, score_span.stop
    notes = [
        FrameNote(max(first, begin), min(stop, end), pitch)
        for first, stop, pitch in notes
        if stop > begin and first < end and 0 <= pitch < NOTES
    ]
    written = np.zeros(end - begin, bool)
    for note in notes:
        written[note.first - begin : note.stop - begin] = True
    frames = span.start + np.flatnonzero(_without_pauses(activations.salience[span].max(axis=1) > SOUNDING))
    # The score is first brought to the performance's mean tempo, with one silent frame at each end.
    elapsed = np.r_[0, np.cumsum(_without_pauses(written))]
    places = 1 + np.round(elapsed * len(frames) / elapsed[-1]).astype(int)
    roll = np.zeros((places[-1] + 2, 2, NOTES), bool)
    for first, stop, pitch in notes:
        roll[places[first - begin] : places[stop - begin], 0, pitch] = True
        roll[places[first - begin], 1, pitch] = True
    knots = np.unique([begin, end, *(edge for note in notes for edge in (note.first, note.stop))])
    reached = np.searchsorted(_path(activations, frames, roll), places[knots - begin])
    return Passage(knots, np.r_[frames, frames[-1] + 1][reached])


def _without_pauses(sounding: np.ndarray) -> np.ndarray:
    """Return (frame,), false in the middle of each long silence."""
    kept = np.ones(len(sounding), bool)
    for first, stop in note_spans((~sounding).astype(int)):
        kept[first + PAUSE_FRAMES // 2 : max(0, stop - PAUSE_FRAMES // 2)] = False
    return kept


def _or_near(evidence: np.ndarray) -> np.ndarray:
    """Spread evidence (note,) to neighbouring notes, since a wrong note also marks the place in the score."""
    near = np.convolve(evidence, np.array([1, 1, 0, 1, 1], np.float32), "same")
    return np.maximum(evidence, NEAR_MISS * np.minimum(near, 1))


def _path(activations: Activations, frames: np.ndarray, roll: np.ndarray) -> np.ndarray:
    """Return the score's frame at each of these frames, by dynamic time warping in a moving band."""
    width, reach = min(BAND, len(roll)), len(ADVANCE_COSTS) - 1
    notes, onsets = roll[:, 0], roll[:, 1]
    resting = notes.sum(axis=1) == 0
    totals = np.full(width, -np.inf, np.float32)
    totals[0], offset, offsets, moves = 0, 0, [], []
    for frame in frames:
        salience = _or_near((activations.salience[frame].clip(-2, 3) + 2) / 5)
        onset = _or_near(1 / (1 + np.exp(-activations.onset[frame])))
        shift = int(np.clip(totals.argmax() - width // 2, 0, len(roll) - width - offset))
        offset += shift
        padded = np.pad(totals, (reach, shift), constant_values=-np.inf)[shift:]
        options = np.stack([padded[reach - k :][:width] - cost for k, cost in enumerate(ADVANCE_COSTS)])
        band = slice(offset, offset + width)
        options[0] += ADVANCE_COSTS[0] * resting[band]  # A rest may be prolonged at no cost.
        struck = ONSET_WEIGHT * (onsets[band] @ onset)
        options[1:] += struck
        moves.append(options.argmax(axis=0).astype(np.int8))
        totals = options.max(axis=0) + notes[band] @ (2 * salience - 0.8)
        totals -= totals.max()
        offsets.append(offset)
    path, position = np.zeros(len(moves), int), offset + int((totals + 0.5 * np.arange(width)).argmax())
    for frame in reversed(range(len(moves))):
        path[frame] = position
        position -= int(moves[frame][position - offsets[frame]])
    return path


def snap(activations: Activations, line: Melody) -> Melody:
    """Move each start to the nearest clear onset of its note, and each end to where that note stops."""
    frames = activations.frames
    starts: list[int] = []
    line = [note for note in line if note.first < frames - 1 and 0 <= note.pitch < NOTES]
    for first, stop, pitch in line:
        earliest = starts[-1] + 2 if starts else 0
        near = np.arange(max(earliest, first - SNAP_FRAMES), min(frames, first + SNAP_FRAMES + 1, stop + 2))
        scores = activations.onset[near, pitch] - SNAP_COST * np.abs(near - first)
        clear = len(near) and scores.max() > SNAP_ONSET
        starts.append(int(near[scores.argmax()]) if clear else max(first, earliest))
    snapped = []
    for (_, stop, pitch), first, after in zip(line, starts, [*starts[1:], frames], strict=False):
        limit = min(after, stop + 2 * SNAP_FRAMES, frames)
        if limit > first:
            ends = np.arange(first + 1, limit + 1)
            evidence = np.cumsum(activations.salience[first:limit, pitch].clip(-2, 2).astype(np.float32) + 1)
            end = int(ends[(evidence - 0.5 * np.abs(ends - stop)).argmax()])
            if activations.salience[first:limit, pitch].max() <= HEARD:  # Another note may be in its place.
                end = min(max(stop, first + 1), limit)
            snapped.append(FrameNote(first, end, pitch))
    return snapped
