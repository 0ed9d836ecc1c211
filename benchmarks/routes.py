"""Whether right scores are followed and others rejected, on generated takes."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np

from benchmarks.options import PATH
from benchmarks.tables import header, row
from benchmarks.takes import LENGTHS_S, WORKS, Take, path_of, takes
from hybrid_umss import models
from hybrid_umss.audio import Recording
from hybrid_umss.controls import ScorePart
from hybrid_umss.devices import choose_device
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.frames import FRAME_S
from hybrid_umss.inputs import read_ensemble
from hybrid_umss.progress import no_progress
from hybrid_umss.score_note import score_note
from hybrid_umss.separation import accompaniment
from hybrid_umss.transcription.activations import Activations, ChordActivations
from hybrid_umss.transcription.assignment import listen
from hybrid_umss.transcription.ensemble import Ensemble
from hybrid_umss.transcription.following.directing import directed
from hybrid_umss.transcription.following.parts import ScorePlayers
from hybrid_umss.transcription.following.route import Route, find_route
from hybrid_umss.transcription.note_model import MsiNoteModel

TOLERANCE_S = 0.1
TAIL_SHARE = 0.25  # The tail's scale is the mean excess of this share of the other works' surpluses.

Hearing = tuple[Activations, ChordActivations | None]


def hear(recording: Recording) -> Hearing:
    """Return what a fit hears of a recording, if its score has a chordal part."""
    device = choose_device("cpu")
    model, cerberus = (
        MsiNoteModel.of(models.load_network("msi-dis", device)),
        models.load_cerberus("cerberus", device),
    )
    ensemble = Ensemble(accompanied=True, chordal=[ScorePart("piano", 0, ())])
    draft = listen(model, Signal.of(recording, device), ensemble, no_progress)
    return draft.activations, accompaniment.find(cerberus, recording, draft).chords


def best_route(hearing: Hearing, ensemble: Ensemble) -> Route:
    """Follow a score. One for piano alone is also tried as melodies, which can only help another piece."""
    readings = [ensemble, *filter(None, [ensemble.unaccompanied])]
    routes = [find_route(hearing[0], reading, 0, hearing[1]) for reading in readings]
    return max(routes, key=lambda route: route.surplus)


def _chords(ensemble: Ensemble) -> dict[int, set[int]]:
    """Return the keys that start in each frame of a score."""
    keys = defaultdict(set)
    for note in (score_note(note) for part in (*ensemble.score, *ensemble.chordal) for note in part.notes):
        if not note.optional:
            keys[round(note.start_s / FRAME_S)].add(note.midi)
    return keys


def in_time(take: Take, whole: Ensemble, route: Route, followed: Ensemble) -> float:
    """Return the share of a take's chords at which the route has the same keys, as a repeat also has.

    Args:
        whole, followed: The work's score, and the part of it through which the route leads.
    """
    if next((s for s in (*route.shifts, route.chord_shift) if s is not None), None) != take.shift:
        return 0.0
    written, keys = _chords(whole), _chords(followed)
    played = [(written[round(s / FRAME_S)], t) for s, t in zip(take.score_s, take.times_s, strict=True)]
    found = [point for p in route.passages for point in zip(p.score_frames, p.frames * FRAME_S, strict=True)]
    right = [
        any(
            abs(at_s - time_s) < TOLERANCE_S and chord in (keys[at], keys[at] | keys[at + 1])
            for at, at_s in found
        )
        for chord, time_s in played
        if chord
    ]
    return float(np.mean(right))


def with_bars(take: Take, whole: Ensemble) -> Ensemble:
    """Return the score as a user directs it who names the bars of a take."""
    first_s, last_s = take.score_s[[0, -1]] + 1e-3
    bars = [bar for bar in whole.bars if bar.end_s > first_s and bar.start_s < last_s]
    first, *_, last = sorted(bars * 2, key=lambda bar: bar.index)
    players = ScorePlayers(list(whole.score), list(whole.chordal), tuple(whole.bars), tuple(whole.pauses_s))
    cut = directed(players, (), (first.number, last.number), None)
    return Ensemble(
        score=cut.parts, chordal=cut.chordal, bars=cut.bars, pauses_s=cut.pauses_s, directed="bars"
    )


def measure(heard: Iterable[tuple[Take, Hearing]], others: int) -> None:
    """Print the table."""
    scores = {work: read_ensemble(score=path_of(work), accompanied=None) for work in WORKS}
    rng, rows, surpluses = np.random.default_rng(0), {seconds: [] for seconds in LENGTHS_S}, []
    for take, hearing in heard:
        readings = whole, _ = scores[take.work], with_bars(take, scores[take.work])
        routes = [find_route(hearing[0], reading, 0, hearing[1]) for reading in readings]
        timed = [in_time(take, whole, *pair) for pair in zip(routes, readings, strict=True)]
        unrelated = rng.choice([work for work in WORKS if work != take.work], others, replace=False)
        wrong = [best_route(hearing, scores[work]) for work in unrelated]
        surpluses += [max(other.surplus, -99) for other in wrong]
        accepted = sum(bool(other.passages) for other in wrong)
        rows[take.seconds].append((bool(routes[0].passages), *timed, accepted))
    titles = "Right scores followed", "Their chords in time", "With the bars given", "Other works accepted"
    print(header("Seconds", *titles))
    for seconds, found in ((seconds, found) for seconds, found in rows.items() if found):
        followed, timed, told, accepted = np.sum(found, axis=0)
        shares = f"{timed / max(1, followed):.0%}", f"{told / len(found):.0%}"
        print(
            row(seconds, f"{followed:g} of {len(found)}", *shares, f"{accepted:g} of {others * len(found)}")
        )
    tail = np.sort(surpluses)[-max(2, round(TAIL_SHARE * len(surpluses))) :]
    scale = np.mean(tail[1:] - tail[0])
    print(f"\nOther works' surplus is at most {tail[-1]:.1f}, and its tail's scale is {scale:.1f}.")


@click.command()
@click.argument("soundfonts", metavar="SOUNDFONT...", type=PATH, nargs=-1, required=True)
@click.option("--takes", "count", default=80, help="How many takes to render.")
@click.option(
    "--others", default=2, type=click.IntRange(1, len(WORKS) - 1), help="Other works for each take."
)
@click.option("--seed", default=0)
def main(soundfonts: tuple[Path, ...], count: int, others: int, seed: int) -> None:
    """Render passages of music21's corpus, and look for each in its own score and in others."""
    measure(((take, hear(take.recording)) for take in takes(count, soundfonts, seed)), others)
