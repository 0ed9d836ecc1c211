"""New notes in a separated timbre: the decoder as a synthesizer, with Griffin-Lim for the phase.

A timbre belongs to a moment of the recording, so each new note borrows that of one note that was played.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.audio import Allocate
from hybrid_umss.chunking import add_at
from hybrid_umss.controls import Analysis, Note, ScorePart, Source
from hybrid_umss.dsp.resample import resample
from hybrid_umss.dsp.stft import stft
from hybrid_umss.errors import InputError, SetupError
from hybrid_umss.frames import FRAME_S, HOP, LOWEST_NOTE, NOTES, RATE
from hybrid_umss.networks.unet import BINS, WINDOW
from hybrid_umss.separation.unet_decoding import Separator, runs
from hybrid_umss.transcription.matching import match_parts

ITERATIONS = 48  # rounds of Griffin-Lim
PHRASE_S = 12  # the most that is synthesized at once
TAIL_S = 0.3  # the silence around a phrase, for the windows of its first and last frames
PLAYED_VELOCITY = 80  # A note of this velocity is as loud as the note whose timbre it borrows.
# In choosing a note to borrow, twice or half the length, and a unison, count as so many semitones away.
LENGTH_COST, CLASH_COST = 1.5, 6.0
SHORT_FRAMES, SHORT_COST = 10, 6.0  # A shorter note is mostly its neighbours' sound, or a mistake.


@dataclass(frozen=True)
class Loan:
    """A new note, and the frames of the recording whose timbre is stretched over it."""

    note: Note
    first: float
    stop: float


@torch.no_grad()
def play_score(separator: Separator, score: list[ScorePart], seed: int, allocate: Allocate) -> Analysis:
    """Synthesize a source for each part of `score`, at A = 440 Hz. The stems are as long as the score."""
    rate, rms, progress = separator.recording.rate, separator.rms, separator.progress
    length = round((max(note.end_s for part in score for note in part.notes) + TAIL_S) * rate)
    sources, warnings = [], separator.warnings
    for index, (part, source) in enumerate(zip(score, _players(score, separator.sources), strict=True)):
        notes = [note for note in part.notes if 0 <= note.midi - LOWEST_NOTE < NOTES]
        if len(notes) < len(part.notes):
            warnings.append(f"{part.name} has notes beyond the piano's keys, which are left out")
        stem = allocate(length, separator.recording.samples.shape[1])
        for start_s, sound in perform(separator, source, borrow(separator, source, notes), seed):
            sound = resample(sound * np.float32(rms), RATE, rate)[: length - start_s * rate]
            add_at(stem, start_s * rate, sound[:, None])
            progress("Playing", (index + (start_s * rate + len(sound)) / length) / len(score))
        numbered = tuple(Note(n.start_s, n.end_s, n.midi, n.velocity, i) for i, n in enumerate(notes, 1))
        sources.append(replace(separator.sources[source], notes=numbered, stem=stem))
    progress("Playing", 1)
    return Analysis(tuple(sources), 440.0, None, tuple(warnings))


def _players(score: list[ScorePart], sources: tuple[Source, ...]) -> list[int]:
    """Return the source for each part: the one of its name, or else the next that is free."""
    if len(score) > len(sources):
        raise InputError(
            f"--play has {len(score)} parts, for {len(sources)} in the recording; "
            "remove tracks, or name more players"
        )
    return match_parts([part.name for part in score], [source.name for source in sources])


def borrow(separator: Separator, source: int, notes: list[Note]) -> list[Loan]:
    """Choose for each new note the played one that is nearest in pitch and length, and not in a unison."""
    classes, played = separator.classes[source], runs(separator.classes[source])
    if not played:
        name = separator.sources[source].name
        raise InputError(
            f"{name} has no notes in the recording, so it has no timbre to play with; check its query"
        )
    shared = (separator.classes == classes).sum(axis=0) > 1
    first, stop, key = np.array(played).T
    flaws = CLASH_COST * np.array([shared[note.span].mean() for note in played])
    flaws += SHORT_COST * (stop - first < SHORT_FRAMES)
    loans = []
    for note in notes:
        stretch = np.abs(np.log2((stop - first) * FRAME_S / max(note.end_s - note.start_s, FRAME_S)))
        best = np.argmin(np.abs(key + LOWEST_NOTE - note.midi) + LENGTH_COST * stretch + flaws)
        loans.append(Loan(note, first[best], stop[best] - 1))
    return loans


def perform(
    separator: Separator, source: int, loans: list[Loan], seed: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield phrases to be added up: the whole second at which each starts, and its (sample,) at `RATE`."""
    hop, device = separator.hop, separator.audio.device
    for phrase in _phrases(loans):
        start_s = max(0, int(phrase[0].note.start_s - TAIL_S))
        times = np.arange(start_s, phrase[-1].note.end_s + TAIL_S, hop / RATE)
        classes, gains = np.full(len(times), NOTES), np.zeros(len(times), np.float32)
        frames = np.zeros(len(times))
        for loan in phrase:
            note = loan.note
            inside = (times >= note.start_s) & (times < note.end_s)
            classes[inside], gains[inside] = note.midi - LOWEST_NOTE, note.velocity / PLAYED_VELOCITY
            frames[inside] = np.interp(times[inside], (note.start_s, note.end_s), (loan.first, loan.stop))
        sounding = torch.from_numpy(classes < NOTES).to(device)[:, None]
        mixture = _magnitudes_at(separator.audio, frames) * sounding
        magnitudes = separator.play(mixture, frames.round().astype(int), source, classes)
        yield start_s, griffin_lim(magnitudes * torch.from_numpy(gains).to(device)[:, None], hop, seed)


def _phrases(loans: list[Loan]) -> Iterator[list[Loan]]:
    """Yield runs of notes that last about `PHRASE_S` at most. A longer note is struck again."""
    phrase: list[Loan] = []
    for loan in loans:
        note = loan.note
        for start_s in np.arange(note.start_s, note.end_s, PHRASE_S).tolist():
            piece = replace(note, start_s=start_s, end_s=min(note.end_s, start_s + PHRASE_S))
            if phrase and piece.end_s - phrase[0].note.start_s > PHRASE_S:
                yield phrase
                phrase = []
            phrase.append(replace(loan, note=piece))
    if phrase:
        yield phrase


def _magnitudes_at(audio: Tensor, frames: np.ndarray) -> Tensor:
    """Return the magnitudes (time, bin) at fractional frames."""
    centres = torch.from_numpy((frames * HOP).astype(np.int64)).to(audio.device)
    index = centres[:, None] + torch.arange(-WINDOW // 2, WINDOW // 2, device=audio.device)
    windows = audio[index.clamp(0, len(audio) - 1)] * ((index >= 0) & (index < len(audio)))
    return stft(windows, WINDOW, WINDOW // 2)[:, 1, :BINS].abs()


def griffin_lim(magnitudes: Tensor, hop: int, seed: int) -> np.ndarray:
    """Turn magnitudes (time, bin), on the scale of `stft`, into (sample,)."""
    try:
        from torchaudio.transforms import GriffinLim
    except (ImportError, OSError, RuntimeError) as error:
        raise SetupError(
            "--play needs torchaudio, which cannot start, most likely because it does not match torch; "
            "install the two together, from the same index"
        ) from error
    spectrogram = torch.nn.functional.pad(magnitudes.cpu(), (0, 1)).T * (WINDOW / 4)
    with torch.random.fork_rng(devices=[]):  # It draws its first phases from the global generator.
        torch.default_generator.manual_seed(seed)
        return GriffinLim(WINDOW, ITERATIONS, hop_length=hop, power=1)(spectrogram).numpy()
