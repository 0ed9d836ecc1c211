"""The URMP data set (Li et al., 2019), in its own folder layout.

A piece's folder, such as `01_Jupiter_vn_vc`, has `AuSep_1_vn_01_Jupiter.wav` for each player, and beside it
`Notes_1_vn_01_Jupiter.txt` with a line for each note: onset in seconds, frequency in Hz, duration in seconds.
"""

from pathlib import Path

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.errors import InputError
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.training.data.sources.recording import SoloRecording

ABBREVIATIONS = {
    "vn": "violin",
    "va": "viola",
    "vc": "cello",
    "db": "double_bass",
    "fl": "flute",
    "ob": "oboe",
    "cl": "clarinet",
    "sax": "saxophone",
    "bn": "bassoon",
    "tpt": "trumpet",
    "hn": "horn",
    "tbn": "trombone",
    "tba": "tuba",
}


def read_urmp(folder: Path) -> list[SoloRecording]:
    """Read every track. Its group is the piece's title, since arrangements of a piece share takes."""
    tracks = sorted(folder.glob("**/AuSep_*_*_*_*.wav"))
    if not tracks:
        raise InputError(f"{folder} holds no AuSep_*.wav file; set `urmp` to the folder with URMP's pieces")
    return [_read_track(track) for track in tracks]


def _read_track(track: Path) -> SoloRecording:
    _, _, abbreviation, _, title = track.stem.split("_", 4)
    if abbreviation not in ABBREVIATIONS:
        raise InputError(f"{track} names no instrument of URMP; use one of {', '.join(ABBREVIATIONS)}")
    notes = _read_notes(track.with_name(f"Notes{track.stem.removeprefix('AuSep')}.txt"))
    return SoloRecording(ABBREVIATIONS[abbreviation], title, for_analysis(read_audio(track))[0], notes)


def _read_notes(path: Path) -> list[Note]:
    try:
        rows = np.array([line.split() for line in path.read_text().splitlines() if line.strip()], float)
        onset_s, hz, duration_s = rows[np.isfinite(rows).all(axis=1) & (rows[:, 1] > 0)].T
    except OSError as error:
        message = f"cannot read {path}: {error.strerror}; each track needs its notes beside it"
        raise InputError(message) from error
    except (ValueError, IndexError) as error:
        raise InputError(f"{path} is not lines of onset, frequency and duration; fetch it again") from error
    rows = np.stack([onset_s, onset_s + duration_s, hz_to_midi(hz)], axis=1)
    return [Note(start_s, end_s, round(midi)) for start_s, end_s, midi in rows.tolist()]
