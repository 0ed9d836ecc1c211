"""Find the most probable metre and tempo of a sequence of onsets."""

import re

import numpy as np

from hybrid_umss.bars import Metre
from hybrid_umss.errors import InputError
from hybrid_umss.notation.beats import Onsets, follow
from hybrid_umss.notation.grid import QUARTER, grid_of

METRES = {Metre(4, 4): 0.55, Metre(3, 4): 0.28, Metre(6, 8): 0.17}  # priors. 2/4 and 2/2 sound like 4/4.
FIRST_TEMPOS = np.geomspace(44, 176, 7)  # beats a minute
USUAL_BPM, USUAL_DOTTED_BPM, TEMPO_SPREAD = 102.0, 72.0, 0.25  # The tempo's prior is log-normal.
TRIAL_ONSETS, TRIAL_WIDTH, WIDTH = 200, 32, 96
EVIDENCE_ONSETS = 3  # Rhythms repeat, so in choosing a tempo, all the onsets together count as this many.
TEMPO_WEIGHT = 2.0  # the weight of the tempo's prior in choosing the metre, where every onset counts fully
FEWEST_ONSETS = 4


def parse_metre(text: str) -> Metre:
    found = re.fullmatch(r"\s*(\d{1,2})\s*/\s*(2|4|8|16)\s*", str(text))
    if not found or not 1 <= int(found[1]) <= 16:
        raise InputError(f"the metre is {text}; give one such as 3/4 or 6/8, up to 16 over 2, 4, 8 or 16")
    return Metre(int(found[1]), int(found[2]))


def place_onsets(onsets: Onsets, metre: Metre | None, bpm: float | None) -> tuple[Metre, float, np.ndarray]:
    """Return the metre, a quarter note's seconds, and each onset's ticks from the first bar line.

    `bpm` is roughly the quarter notes a minute. Whichever of it and `metre` is None is estimated.
    """
    if len(onsets) < FEWEST_ONSETS:
        metre, bpm = metre or Metre(), bpm or 120.0
    _, metre, quarter_s = max(_best_tempo(onsets, one, bpm) for one in ([metre] if metre else METRES))
    ((_, places),) = follow(onsets, grid_of(metre), np.array([quarter_s]), WIDTH)
    return metre, quarter_s, places


def _best_tempo(onsets: Onsets, metre: Metre, bpm: float | None) -> tuple[float, Metre, float]:
    """Return the opening's log probability in this metre, the metre, and a quarter note's best length."""
    opening, beat = onsets[:TRIAL_ONSETS], float(metre.beat)
    firsts_s = 60 / (FIRST_TEMPOS * beat if bpm is None else np.array([bpm]))
    usual_s = 60 / beat / (USUAL_DOTTED_BPM if metre.compound else USUAL_BPM)
    followed, trials = follow(opening, grid_of(metre), firsts_s, TRIAL_WIDTH), []
    for first_s, (score, places) in zip(firsts_s, followed, strict=True):
        quarter_s = float(first_s) if bpm else quarter_length(opening.times_s, places, first_s)
        prior = -0.5 * (np.log(quarter_s / usual_s) / TEMPO_SPREAD) ** 2
        tempo_score = prior + score * min(1, EVIDENCE_ONSETS / len(opening))
        trials.append((tempo_score, TEMPO_WEIGHT * prior + score, quarter_s))
    _, score, quarter_s = max(trials)
    return score + np.log(METRES.get(metre, 1)), metre, quarter_s


def quarter_length(times_s: np.ndarray, places: np.ndarray, otherwise_s: float) -> float:
    """Return the median length of a quarter note in seconds, measured over a few onsets at a time."""
    apart = max(1, min(4, len(places) - 1))
    spans, spans_s = places[apart:] - places[:-apart], times_s[apart:] - times_s[:-apart]
    moving = spans > 0
    return float(QUARTER * np.median(spans_s[moving] / spans[moving]) if moving.any() else otherwise_s)
