"""Whether two singers stay two when they take turns, or sing at once in one range."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import click
import numpy as np
from scipy.ndimage import uniform_filter1d

import hybrid_umss
from benchmarks.cases import read_suite
from benchmarks.tables import header, row
from hybrid_umss.evaluation.measures import sdr
from hybrid_umss.frames import RATE

SUITES = ("sung-notes", "songs", "singers")
QUERY_S, SUNG_S, TURN_S, PAUSE_S = 4.0, 8.0, 2.5, 0.1
WAYS = ("`--sources 2`", "A query for each", "A query for one")
KEPT_DB = 8.0  # A stem that holds a whole turn of the other singer scores under this.


def pairs(suites: tuple[str, ...]) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield each solo voice with the next one and the one after that, and the two parts of each duet."""
    for suite in suites:
        cases = read_suite(suite)
        solos = [(case.name, case.parts["voice"]) for case in cases if case.names == ("voice",)]
        for step, (index, (name, voice)) in itertools.product((1, 2), enumerate(solos)):
            other_name, other = solos[(index + step) % len(solos)]
            yield f"{name} and {other_name}", [voice, other]
        yield from ((case.name, list(case.parts.values())) for case in cases if len(case.names) == 2)


def query_and_rest(voice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a voice into its end and what comes before, after scaling it to an RMS of 0.05."""
    sounding = np.flatnonzero(np.abs(voice) > voice.std())
    voice = voice[sounding[0] : sounding[-1]] * (0.05 / voice.std())
    cut = len(voice) - round(QUERY_S * RATE)
    return voice[cut:], voice[: min(cut, round(SUNG_S * RATE))]


def phrases(voice: np.ndarray) -> list[np.ndarray]:
    """Cut a voice at its quietest moments, into pieces of about `TURN_S`."""
    power, cuts = uniform_filter1d(voice**2, RATE // 20), [0]
    while len(voice) - cuts[-1] > 1.5 * TURN_S * RATE:
        first, stop = (cuts[-1] + round(share * TURN_S * RATE) for share in (0.6, 1.3))
        cuts.append(first + int(power[first:stop].argmin()))
    pieces = np.split(voice, cuts[1:])
    ramps = (np.minimum(np.arange(len(piece)) / (RATE / 100), 1) for piece in pieces)
    return [piece * ramp * ramp[::-1] for piece, ramp in zip(pieces, ramps, strict=True)]


def in_turns(voices: list[np.ndarray]) -> np.ndarray:
    """Alternate the two voices' phrases, as (singer, sample)."""
    turns = [
        np.eye(2)[singer, :, None] * np.pad(phrase, (0, round(PAUSE_S * RATE)))
        for both in zip(*map(phrases, voices), strict=False)
        for singer, phrase in enumerate(both)
    ]
    return np.concatenate(turns, axis=1, dtype=np.float32)


def at_once(voices: list[np.ndarray]) -> np.ndarray:
    """Cut the voices to one length, as (singer, sample)."""
    return np.stack([voice[: min(map(len, voices))] for voice in voices])


def scores(parts: np.ndarray, clips: list[np.ndarray]) -> list[float]:
    """Return the mean SDR of the singers who were asked for, in each of `WAYS`."""

    def stems(**options: object) -> list[np.ndarray]:
        result = hybrid_umss.fit(parts.sum(0), RATE, **options)
        return [stem[:][:, 0] for name, stem in result.stems.items() if name != "rest"]

    def mean(truths: np.ndarray, found: list[np.ndarray]) -> float:
        return float(np.mean([min(sdr(*pair), 30) for pair in zip(truths, found, strict=False)]))

    queries = {name: (clip, RATE) for name, clip in zip(("first", "second"), clips, strict=True)}
    blind = stems(sources=2)[:2]
    return [
        max(mean(parts, blind), mean(parts, blind[::-1])),
        mean(parts, stems(queries=queries)),
        mean(parts[:1], stems(queries={"first": queries["first"]})),
    ]


@click.command()
@click.argument("suites", nargs=-1)
@click.option("--each", is_flag=True, help="Print every pair too.")
def main(suites: tuple[str, ...], each: bool) -> None:
    """Pair the real voices of SUITES, by default sung-notes, songs and singers.

    Each singer's last four seconds are the query, and are not in the mixture. An SDR counts up to 30 dB.
    """
    found = defaultdict(list)
    print(header("The singers", *WAYS))
    for name, voices in pairs(suites or SUITES):
        clips, sung = zip(*map(query_and_rest, voices), strict=True)
        for label, arrange in (("Take turns", in_turns), ("Sing at once", at_once)):
            found[label].append(scores(arrange(list(sung)), list(clips)))
            if each:
                print(row(f"{label}: {name}", *(f"{value:.1f}" for value in found[label][-1])))
    for label, rows in found.items():
        cells = (f"{np.mean(way):.1f} dB; {sum(way > KEPT_DB)} of {len(way)}" for way in np.transpose(rows))
        print(row(label, *cells))
