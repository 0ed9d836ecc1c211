"""The edits that a note has, in words. They are read back from its controls, whoever made them."""

import numpy as np

from hybrid_umss.controls import Controls, by_line
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.editing.changes import differs
from hybrid_umss.editing.edits.functions import scale_vibrato
from hybrid_umss.editing.notes import audible, origins
from hybrid_umss.frames import FRAME_S

EVEN_CENTS = 1.0  # a change of pitch that varies less over the note is a transposition
VIBRATO_EXPLAINS = 0.9  # of the variance of any other change, for it to be called one of vibrato


def describe_edits(controls: Controls, fitted: Controls, number: int) -> list[str]:
    """Such as ["+2 st", "gain -3 dB"]. Empty for a note that is as it was played, or is not there."""
    lines = list(zip(by_line(controls), by_line(fitted), strict=False))
    controls, fitted = next((line for line in lines if number in line[0].note), lines[0])
    frames = np.flatnonzero(controls.note == number)
    if not len(frames):
        return []
    span = slice(frames[0], frames[-1] + 1)
    origin, now = origins(controls, fitted, span), controls.rows(span)
    muted = [] if audible(now).any() else ["muted"]
    if (origin < 0).all():
        return ["added", *muted]
    now, origin = now.rows(origin >= 0), origin[origin >= 0]
    then, stretch = fitted.rows(origin), len(origin) / (np.ptp(origin) + 1)
    gain_db = 0 if muted else np.median(now.loudness_db - then.loudness_db)
    timbre = 1 - now.detail_share.mean()
    return [
        *_pitch(now, then, stretched=stretch != 1),
        *muted,
        *_amount("gain {:+g} dB", gain_db, 1),
        *_amount("brightness {:+g} dB/oct", np.mean(now.brightness_db - then.brightness_db), 2),
        *_amount("breath {:+g} dB", np.mean(now.breath_db - then.breath_db), 1),
        *([f"timbre {timbre:.0%}" if timbre else "timbre"] if differs(now, then, "timbre").any() else []),
        *_amount("moved {:+g} ms", 1000 * FRAME_S * round((now.moved_s[0] - then.moved_s[0]) / FRAME_S), 0),
        *([f"length {stretch:.0%}"] if stretch != 1 else []),
    ]


def _pitch(now: Controls, then: Controls, stretched: bool) -> list[str]:
    played = 100 * hz_to_midi(then.f0_hz.astype(float))
    change = 100 * hz_to_midi(now.f0_hz.astype(float)) - played
    doubled = scale_vibrato(then, np.ones(len(change), bool), 2)
    swing = 100 * hz_to_midi(doubled.f0_hz.astype(float)) - played
    shape, cents = [], np.median(change)
    # A stretch interpolates the pitch between played frames, which is no edit of it.
    allowed = EVEN_CENTS + stretched * np.abs(np.diff(played, prepend=played[0])).mean()
    if np.abs(change - cents).mean() > allowed:
        (more, offset), *_ = np.linalg.lstsq(np.stack([swing, np.ones_like(swing)], 1), change)
        if np.var(change - more * swing) < (1 - VIBRATO_EXPLAINS) * np.var(change):
            shape, cents = [f"vibrato {max(0, 1 + more):.0%}"], offset
        else:
            shape = ["pitch redrawn"]
    semitones, cents = divmod(round(cents) + 50, 100)
    return [*_amount("{:+g} st", semitones, 0), *_amount("{:+g}¢", cents - 50, 0), *shape]


def _amount(text: str, value: float, decimals: int) -> list[str]:
    rounded = round(float(value), decimals)
    return [text.format(rounded)] if rounded else []
