"""Read MusicXML as parts with times in seconds, at sounding pitch, with ties joined and repeats played."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from hybrid_umss.errors import InputError
from hybrid_umss.instruments import has_word
from hybrid_umss.io import limits
from hybrid_umss.io.names import safe_name
from hybrid_umss.io.scores.harmonics import open_strings, sound_harmonics
from hybrid_umss.io.scores.midi_read import DRUM_CHANNEL, WrittenPart, WrittenScore
from hybrid_umss.io.scores.musicxml_bars import Timeline
from hybrid_umss.io.scores.musicxml_document import musicxml_document, number, one_line
from hybrid_umss.io.scores.musicxml_measures import UNPITCHED, Measure, read_measures
from hybrid_umss.io.scores.musicxml_notes import Timed, pedal_changes, timed_notes
from hybrid_umss.io.scores.ornaments import apply_signs
from hybrid_umss.io.scores.ossia import set_aside, with_ossia
from hybrid_umss.io.scores.pedal import pedalled
from hybrid_umss.io.scores.players import player_names, share_out
from hybrid_umss.io.scores.repeats import Form, read_form
from hybrid_umss.score_note import ScoreNote, score_note

MOST_LISTED = 4  # spans of bars in a warning


@dataclass(frozen=True)
class _Part:
    """A `<part>`: its player, with no notes yet, its bars, and each `<staff-type>` by staff."""

    player: WrittenPart
    measures: list[Measure]
    staff_types: dict[int, str]


def musicxml_parts(data: bytes, path: Path) -> WrittenScore:
    """Return a part for each staff, or for each player who shares one, from plain or compressed MusicXML."""
    document = musicxml_document(data, path)
    positions = {note: position for position, note in enumerate(document.iter("note"))}
    limits.check_score_size(path, notes=len(positions))
    entries = {entry.get("id"): entry for entry in document.iterfind("part-list/score-part")}
    try:
        form = read_form(document, path)
        parts = [
            _part(part, entries.get(part.get("id")), positions, path) for part in document.iterfind("part")
        ]
        timeline = Timeline([part.measures for part in parts], form, path)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is not valid MusicXML ({one_line(str(error))}); export it again, or as MIDI"
        ) from error
    staves = [staff for part in parts for staff in _staves(part, timeline, share=True)]
    if len(staves) > limits.MOST_PARTS:
        staves = [staff for part in parts for staff in _staves(part, timeline, share=False)]
    titles = tuple(form.signs[movement.start].heading if movement else "" for movement in form.movements)
    warnings = tuple(_unplayed(form, path))
    return WrittenScore(
        _without_ossias(staves), timeline.bars, warnings, titles, timeline.pauses_s(), document
    )


def _part(part: Element, entry: Element | None, positions: dict[Element, int], path: Path) -> _Part:
    player, measures = (
        _player(Element("score-part") if entry is None else entry),
        list(read_measures(part, positions, path)),
    )
    strings = open_strings(player.name, player.program)
    for chord in (chord for measure in measures for chord in measure.chords):
        sound_harmonics(chord, strings, player.program)
    apply_signs(measures)
    types = {
        round(number(details.get("number"))) or 1: kind.strip()
        for details in part.iterfind("measure/attributes/staff-details")
        if (kind := details.findtext("staff-type"))
    }
    return _Part(replace(player, staff_of=part.get("id") or "part"), measures, types)


def _player(entry: Element) -> WrittenPart:
    """Return a `<score-part>` as a part with no notes. A program of piano is often only the default."""
    instrument = one_line(entry.findtext("score-instrument/instrument-name"))
    name = one_line(entry.findtext("part-name")) or instrument
    program, channel, drum = (
        round(number(entry.findtext(f"midi-instrument[1]/midi-{tag}"))) - 1
        for tag in ("program", "channel", "unpitched")
    )
    drums, stated = drum >= 0 or channel == DRUM_CHANNEL, 0 <= program < 128
    program = program if stated else 0
    unsure = instrument and not program and not has_word(instrument, "^(?:acoustic )?(?:grand )?piano$")
    if not drums and (unsure or (stated and not name)):
        from music21 import instrument as known  # It knows names in many languages, but is slow to import.

        with contextlib.suppress(known.InstrumentException):
            found = known.fromString(instrument) if unsure else known.instrumentFromMidiProgram(program)
            name, program = name or found.instrumentName or "", program or found.midiProgram or 0
            drums = isinstance(found, known.UnpitchedPercussion)
    return WrittenPart(name, program, [], drums)


def _staves(part: _Part, timeline: Timeline, share: bool) -> Iterator[WrittenPart]:
    """Yield a part's staves, less those that repeat another. With `share`, yield a staff's players."""
    written = {head.staff for measure in part.measures for chord in measure.chords for head in chord.heads}
    kept = {staff for staff in written if part.staff_types.get(staff) not in ("alternate", "cue")} or written
    own = sorted({staff for staff in kept if part.staff_types.get(staff) != "ossia"} or kept)
    main, offered = set_aside(part.measures, own, kept)
    extra = _by_staff(timed_notes(offered, timeline), own)
    names = (
        player_names(part.player.name, part.player.program, main)
        if share and len(own) == 1
        else [part.player.name]
    )
    shares = share_out(main, len(names)) if names[1:] else [[measure.chords for measure in main]]
    pedal = list(pedal_changes(part.measures, timeline))
    for name, bars in zip(names, shares, strict=True):
        timed = _by_staff(timed_notes(bars, timeline), own)
        for staff in own:
            notes = with_ossia(timed[staff], extra[staff])
            pitched = [note for note in notes if note.midi != UNPITCHED]
            yield replace(
                part.player,
                name=name,
                notes=pedalled([*(pitched or notes)], pedal),
                drums=part.player.drums or not pitched,
                staff_of=part.player.staff_of if own[1:] else "",
            )


def _by_staff(notes: list[Timed], staves: list[int]) -> dict[int, list[ScoreNote]]:
    """Put each note on the nearest of some staves. An ossia is usually printed above its staff."""
    grouped = defaultdict(list)
    for note, _, head in notes:
        grouped[min(reversed(staves), key=lambda staff: abs(staff - head.staff))].append(note)
    return grouped


def _without_ossias(parts: list[WrittenPart]) -> list[WrittenPart]:
    """Fold each part that is named as an ossia into its neighbour: one with its program, or else the next."""
    main = {at: part for at, part in enumerate(parts) if not has_word(part.name, "ossia")}
    for at, ossia in enumerate(parts):
        if main and at not in main:
            owner = min(main, key=lambda i: (abs(i - at), main[i].program != ossia.program, i < at))
            notes = with_ossia(*([score_note(note) for note in part.notes] for part in (main[owner], ossia)))
            main[owner] = replace(main[owner], notes=[*notes])
    return list(main.values()) or parts


def _unplayed(form: Form, path: Path) -> Iterator[str]:
    """Yield a warning if the repeats and jumps never reach some of the written bars."""
    played, spans = set(form.order), []
    for reached, group in itertools.groupby(range(len(form.signs)), played.__contains__):
        if not reached:
            labels = [safe_name(form.signs[at].number or str(at + 1)) for at in group]
            spans.append(f"bars {labels[0]} to {labels[-1]}" if labels[1:] else f"bar {labels[0]}")
    if spans:
        listed = ", ".join(spans[:MOST_LISTED]) + " and more" * (len(spans) > MOST_LISTED)
        yield f"the repeats and jumps of {path.name} never reach {listed}; check its endings and codas"
