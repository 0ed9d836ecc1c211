"""Each source's share of the channels, from which the stems' spatial filter starts."""

import numpy as np

from hybrid_umss.transcription.activations import timbre_similarity
from hybrid_umss.transcription.draft import Draft
from hybrid_umss.transcription.melodies import pitch_rows
from hybrid_umss.transcription.positions import channel_shares
from hybrid_umss.transcription.queries import query_from_clip

MOSTLY_ALONE = 0.4  # A line's notes show where it is only if this share of its frames is in no unison.
OWN_SHARE = 0.9  # the share of a player's power that is assumed to be in that player's microphone


def source_channel_shares(draft: Draft) -> np.ndarray:
    """Return (source, channel): the share of each source's power, measured on its notes outside unisons.

    Players who double each other have hardly any such notes. Each is given the channel that sounds most like
    it, which is right if they have a microphone each. If not, the spatial filter soon corrects it.
    """
    signal, activations, lines = draft.signal, draft.activations, [s.melody for s in draft.sources]
    shares = np.full((len(lines), signal.channels), 1 / signal.channels, np.float32)
    if signal.channels == 1:
        return shares
    pitches, doubling = pitch_rows(lines, activations.frames), []
    for index, line in enumerate(lines):
        alone = [note for note in line if (pitches[:, note.span] == note.pitch).sum() < 1.5 * note.frames]
        measured = [channel_shares(activations.along(activations.positions, note)) for note in alone]
        if sum(note.frames for note in alone) < MOSTLY_ALONE * np.isfinite(pitches[index]).sum():
            doubling.append(index)
        elif sum(map(len, measured)):
            shares[index] = np.concatenate(measured).mean(axis=0, dtype=np.float32)
    if 1 < len(doubling) <= signal.channels:
        from scipy.optimize import linear_sum_assignment  # This is slow to import, and seldom needed.

        solos = [query_from_clip(draft.model, signal.channel(channel)) for channel in range(signal.channels)]
        likeness = [
            [timbre_similarity(sound, solo, activations.instruments) if solo else -1 for solo in solos]
            for sound in (draft.sources[index].query for index in doubling)
        ]
        shares[doubling] = (1 - OWN_SHARE) / (signal.channels - 1)
        shares[doubling, linear_sum_assignment(likeness, maximize=True)[1]] = OWN_SHARE
    return shares
