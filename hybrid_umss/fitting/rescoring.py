"""Trial fits that correct the transcription.

Each tracked note is tried in the other players' timbres, an octave either way, and left out. Notes that a
resting player might have are tried in addition. The changes in the loss go back to the tracker as evidence,
so that they are weighed against continuity and against the network's activations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch

from hybrid_umss.chunking import Chunk, chunk_bytes, longest_chunk, plan_chunks
from hybrid_umss.controls import FrameNote, Melody, crop
from hybrid_umss.fitting.job import FitJob
from hybrid_umss.fitting.trials import Trials
from hybrid_umss.frames import NOTES, RATE
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.parallel import Report, share_out
from hybrid_umss.transcription.activations import Activations
from hybrid_umss.transcription.curves import initial_controls
from hybrid_umss.transcription.melodies import pitch_rows
from hybrid_umss.transcription.segments import Segment
from hybrid_umss.transcription.tracking import NoteEvidence, Tracker

PARTING_FRAMES = 12  # Two tracks part at a note if they were in unison for these frames before it.
SHORTEST_TRIAL = 5  # frames


@dataclass(frozen=True, eq=False)
class NoteTrial:
    """How the loss changes with one tracked note, in shares of the note's summed magnitude.

    Attributes:
        misfits: (track,), the change when it is played in each track's timbre.
        omitted, down, up: The change when it is left out, and when it is moved an octave either way.
        size: Its magnitude, as a share of its track's usual one.
        parting: Whether it follows a unison.
    """

    note: FrameNote
    misfits: np.ndarray
    omitted: float
    down: float
    up: float
    size: float
    parting: bool


@dataclass(frozen=True)
class AddedTrial:
    """The fall in the loss if a resting track had this note, as a share of the track's usual magnitude."""

    note: FrameNote
    track: int
    gain: float


@dataclass(eq=False)
class Findings:
    """What the trials measured. `query_misfits` is (track, query): the loss in each query's timbre."""

    query_misfits: np.ndarray
    notes: list[NoteTrial] = field(default_factory=list)
    added: list[AddedTrial] = field(default_factory=list)


def rescore(job: FitJob, activations: Activations, tracker: Tracker, known: Sequence[Melody]) -> list[Melody]:
    """Revise `tracker`, and return its tracks' lines with their octaves corrected."""
    return revise(tracker, run_trials(job, activations, tracker, known))


@torch.no_grad()
def run_trials(job: FitJob, activations: Activations, tracker: Tracker, known: Sequence[Melody]) -> Findings:
    """Try the tracker's notes, chunk by chunk. The `known` lines of a score sound too, but are not tried."""
    lines = [track.notes for track in tracker.tracks()]
    timbres = [query.timbre for query in tracker.queries if query.timbre is not None]
    if len(timbres) < len(tracker.queries) or not tracker.pairing_in_doubt():
        timbres = []

    def try_chunk(chunk: Chunk, report: Report) -> tuple[Findings, np.ndarray]:
        found, sizes = Findings(np.zeros((len(lines), len(tracker.queries)))), np.zeros(len(lines))
        begin, end = chunk.context.start // SUBFRAMES * SUBFRAMES, chunk.context.stop
        local, clip = activations.during(slice(begin, end)), job.signal.during(begin, end)
        cut = [crop(line, begin, end, origin=begin) for line in [*lines, *known]]
        audio, share = clip.clip(0, end - begin)[:, :-1], job.accompaniment_in(slice(begin, end))
        trials = Trials(job.decoder, initial_controls(local, cut, clip), audio, share)
        fitted = trials.without(None)
        for track, line in enumerate(lines):
            found.notes += _try_notes(trials, track, len(lines), crop(line, chunk.first, chunk.stop), begin)
            if spare := _candidates(tracker.segments, lines, track, begin, end):
                controls = initial_controls(local, [crop(spare, begin, end, origin=begin)], clip)[0]
                gains = (fitted - trials.added(track, controls)) / _usual(trials.size(track))
                found.added += [
                    AddedTrial(note, track, float(gains[note.first - begin : note.stop - begin].mean()))
                    for note in crop(spare, chunk.first, chunk.stop)
                ]
            sizes[track] += trials.size(track).sum()
            for query, timbre in enumerate(timbres):
                found.query_misfits[track, query] += (trials.imitated(track, timbre) - fitted).sum()
        return found, sizes

    tried: list[tuple[Findings, np.ndarray]] = []
    plan = plan_chunks(activations.frames, longest_chunk(RATE, 1))
    needed = chunk_bytes(plan[0].context.stop, RATE, 1, len(lines) + len(known))
    shown = partial(job.workspace.progress, "Checking notes")
    share_out(try_chunk, plan, tried.append, shown, job.signal.device, needed)
    return Findings(
        sum(found.query_misfits for found, _ in tried) / (1e-9 + np.sum([s for _, s in tried], 0)[:, None]),
        [trial for found, _ in tried for trial in found.notes],
        [trial for found, _ in tried for trial in found.added],
    )


def _try_notes(trials: Trials, track: int, tracks: int, line: Melody, origin: int) -> Iterator[NoteTrial]:
    """Try a track's notes, whose frame `origin` is the trials' first.

    A unison is passed over: either player alone explains it nearly as well as both.
    """
    if not line:
        return
    timbres = np.stack([trials.replayed(track, by) for by in range(tracks)])
    changes = np.stack([trials.without(track), *(trials.replayed(track, track, by) for by in (-12, 12))])
    size = trials.size(track)
    usual = _usual(size)
    for note in line:
        first, stop = note.first - origin, note.stop - origin
        if trials.doubled(track, first, stop):
            continue
        played, scale = timbres[track, first:stop].sum(), size[first:stop].sum() + 1e-9
        omitted, down, up = ((changes[:, first:stop].sum(axis=1) - played) / scale).tolist()
        yield NoteTrial(
            note,
            misfits=(timbres[:, first:stop].sum(axis=1) - played) / scale,
            omitted=omitted,
            down=down,
            up=up,
            size=float(scale / note.frames / usual),
            parting=trials.doubled(track, max(0, first - PARTING_FRAMES), first),
        )


def revise(tracker: Tracker, found: Findings) -> list[Melody]:
    """Weigh the findings by the tracker's parameters, and track again with them."""
    tuned, evidence, octaves = tracker.tuned, [], []
    for trial in found.notes:
        weight = tuned.parting_weight if trial.parting else tuned.trial_timbre_weight
        support = -weight * np.minimum(trial.misfits - trial.misfits.min(), tuned.trial_timbre_limit)
        needed = tuned.needed * max(1, tuned.faint / max(trial.size, 1e-9))
        support -= tuned.unneeded_weight * np.clip(1 - trial.omitted / needed, 0, 1)
        evidence.append(NoteEvidence(trial.note, support))
        semitones = -12 if trial.down < trial.up else 12
        better = min(trial.down, trial.up) < min(0, trial.omitted) - tuned.octave_gain
        if better and trial.note.frames >= SHORTEST_TRIAL and 0 <= trial.note.pitch + semitones < NOTES:
            octaves.append((trial.note, semitones))
    tracks = np.arange(len(found.query_misfits))
    for added in found.added:
        gain = np.clip(added.gain - tuned.missed, 0, tuned.missed_limit)
        evidence.append(NoteEvidence(added.note, tuned.missed_weight * gain * (tracks == added.track)))
    tracker.revise(evidence, -tuned.match_trial * found.query_misfits)
    return [[_in_octave(note, octaves) for note in track.notes] for track in tracker.tracks()]


def _usual(size: np.ndarray) -> float:
    """Return a track's summed magnitude in a typical frame of its playing."""
    return float(np.median(size[size > 0.01 * size.max()])) if size.any() else np.inf


def _candidates(segments: list[Segment], lines: list[Melody], track: int, begin: int, end: int) -> Melody:
    """Return segments that fall in a track's rests: first those that no track has, then others' to double."""
    playing = pitch_rows([crop(line, begin, end, origin=begin) for line in lines], end - begin)
    inside = [s for s in segments if s.first >= begin and s.stop <= end and s.frames >= SHORTEST_TRIAL]
    inside.sort(key=lambda s: ((playing[:, s.first - begin : s.stop - begin] == s.pitch).any(), -s.salience))
    free, spare = np.isnan(playing[track]), []
    for s in inside:
        span = free[s.first - begin : s.stop - begin]
        if span[2:-2].all():  # Its ends may overlap the notes around it.
            frames = s.first + np.flatnonzero(span)
            spare.append(FrameNote(int(frames[0]), int(frames[-1]) + 1, s.pitch))
            span[:] = False
    return sorted(spare)


def _in_octave(note: FrameNote, octaves: list[tuple[FrameNote, int]]) -> FrameNote:
    """Transpose a note if a trial that covers most of it found another octave."""
    for tried, semitones in octaves:
        overlap = min(tried.stop, note.stop) - max(tried.first, note.first)
        if tried.pitch == note.pitch and 2 * overlap > note.frames:
            return note._replace(pitch=note.pitch + semitones)
    return note
