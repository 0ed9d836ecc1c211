"""Read a score file as lines of one note at a time, as whole parts, and as bars."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from hybrid_umss.bars import Bar
from hybrid_umss.controls import Note, ScorePart
from hybrid_umss.dsp.notes import CHORD_S, LEGATO_S
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.io import limits
from hybrid_umss.io.names import distinct_names
from hybrid_umss.io.paths import PathLike, opened
from hybrid_umss.io.scores.midi_read import WrittenScore, midi_parts
from hybrid_umss.io.scores.musicxml import musicxml_parts


@dataclass(frozen=True)
class WholePart:
    """One player's part with all of its notes, in order of time, from all of its staves."""

    name: str
    program: int
    notes: tuple[Note, ...]
    lines: tuple[str, ...]  # the names of its staves' top lines in `Score.parts`. The first is `name`.
    polyphonic: bool  # whether there are several such lines, or they leave notes out


@dataclass(frozen=True)
class Score:
    """A score's parts, with safe and distinct names, warnings of what was left out, and bars as played.

    Attributes:
        movements: The title of each movement, which may be empty. `Bar.movement` is a position in it.
        pauses_s: The spans that may take any time, in order: fermatas and cadenzas. A caesura, or the break
            between two movements, is a span of no length.
        document: The MusicXML file as `musicxml_document` parses it, or None for MIDI.
    """

    parts: list[ScorePart]
    warnings: list[str]
    bars: tuple[Bar, ...] = ()
    whole_parts: list[WholePart] = field(default_factory=list)
    movements: tuple[str, ...] = ("",)
    pauses_s: tuple[tuple[float, float], ...] = ()
    document: Element | None = None


def read_score(path: PathLike) -> Score:
    """Read MIDI or MusicXML, by content. Drums are left out, and of a chord the highest note is kept."""
    path = Path(path)
    written, has_drums = pitched_parts(path)
    pitched = written.parts
    if len(pitched) > limits.MOST_PARTS:
        raise InputError(f"{path} has {len(pitched)} parts; keep at most {limits.MOST_PARTS}")
    warnings = [f"the drums in {path.name} are left out; only pitched parts get a stem"] if has_drums else []
    warnings += written.warnings
    by_program = {instrument.program: name for name, instrument in reversed(INSTRUMENTS.items())}
    names = distinct_names(p.name or by_program.get(p.program, f"part-{i}") for i, p in enumerate(pitched, 1))
    parts, whole = [], dict[str, WholePart]()
    for name, part in zip(names, pitched, strict=True):
        line, lost = top_line(part.notes)
        parts.append(ScorePart(name, part.program, line))
        player = f"/{part.staff_of}" if part.staff_of else name
        above = whole.get(player, WholePart(name, part.program, (), (), False))
        notes = tuple(sorted([*above.notes, *part.notes], key=lambda note: (note.start_s, -note.midi)))
        lines = (*above.lines, name)
        whole[player] = replace(above, notes=notes, lines=lines, polyphonic=lost > 0 or len(lines) > 1)
        if lost:
            warnings.append(
                f"{name} has chords in {path.name}: the highest line is kept, and {lost} of its "
                f"{len(part.notes)} notes are dropped or cut short; give each line its own track"
            )
    return Score(
        parts,
        warnings,
        tuple(written.bars),
        list(whole.values()),
        written.movements,
        written.pauses_s,
        written.document,
    )


def pitched_parts(path: Path) -> tuple[WrittenScore, bool]:
    """Return a file with only its pitched parts, and whether it has drums."""
    score = _written_parts(path)
    written = [part for part in score.parts if part.notes]
    pitched = [part for part in written if not part.drums]
    if not pitched:
        raise InputError(f"{path} has no pitched notes; give a score with one track or staff for each player")
    limits.check_score_size(path, seconds=max(note.end_s for part in pitched for note in part.notes))
    bars = [bar for bar in score.bars if bar.quarters]
    return replace(score, parts=pitched, bars=bars), len(written) > len(pitched)


def _written_parts(path: Path) -> WrittenScore:
    with opened(path) as file:
        data = file.read(limits.LARGEST_SCORE_BYTES + 1)
    if len(data) <= limits.LARGEST_SCORE_BYTES:
        if data.startswith(b"PK") or data[:256].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
            return musicxml_parts(data, path)
        if b"MThd" in data[:256]:  # RIFF and MacBinary put a header first.
            return midi_parts(data, path)
    raise InputError(f"{path} is not a score; give MIDI or MusicXML")


def top_line(notes: list[Note]) -> tuple[tuple[Note, ...], int]:
    """Return the highest line of notes that may overlap, and how many notes that drops or cuts short."""
    line: list[Note] = []
    lost = 0
    for note in sorted(notes, key=lambda note: (note.start_s, -note.midi)):
        if line and (overlap := line[-1].end_s - note.start_s) > 1e-9:
            last = line[-1]
            delay = note.start_s - last.start_s
            chord = delay < min(CHORD_S, overlap)
            legato = overlap < LEGATO_S or (overlap < delay and note.end_s > last.end_s + overlap)
            if (chord or not legato) and note.midi != last.midi:
                lost += 1
                if note.midi < last.midi:
                    continue
            line[-1:] = [] if chord else [replace(last, end_s=note.start_s)]
        elif line and overlap > 0:
            line[-1] = replace(line[-1], end_s=note.start_s)
        line.append(note)
    return tuple(line), lost
