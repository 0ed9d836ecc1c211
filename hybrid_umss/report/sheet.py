"""A source's part, a line at a time, with the differences marked. `assets/sheet.js` draws it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hybrid_umss.editing import lesson
from hybrid_umss.editing.state import State
from hybrid_umss.io.scores.musicxml_write import part_text, written_key
from hybrid_umss.notation.keys import letter_and_alter, spell
from hybrid_umss.notation.parts import Part
from hybrid_umss.notation.staves import part_name, transposition
from hybrid_umss.report.engraving import WIDTH, Engraving, engrave
from hybrid_umss.report.findings import describe
from hybrid_umss.written import MISTAKES, Difference, WrittenNote

MOST_LINES = 48  # in a report, over all parts
CLEF_WIDTH = 900  # SVG units
RUNS = ("ornament", "outside-score")  # Consecutive differences of these kinds in a bar share one mark.
SIGNS = {-2: "♭♭", -1: "♭", 0: "", 1: "♯", 2: "♯♯"}


class Sheet:
    """A part, and the `differences` from its `written` notes if it is a score's."""

    def __init__(
        self, part: Part, written: Sequence[WrittenNote] = (), differences: Sequence[Difference] = ()
    ) -> None:
        self.part, self._written, self._shift = part, written, transposition(part.source)
        by_note = {(note.note, note.midi): i for i, note in enumerate(written, 1)}
        by_time = {(note.start_s, note.midi): i for i, note in enumerate(written, 1)}
        self._rows: dict[int, list[tuple[Difference, int]]] = defaultdict(list)  # (difference, head) by line
        places = {note.number: c.start for staff in part.chords for c in staff for note in c.notes}
        for row in differences:
            if row.written is None:
                self._rows[part.line_at(row.time_s)].append((row, 0))
            else:
                missed = row.note is None
                head = by_time[row.time_s, row.written] if missed else by_note[row.note, row.written]
                self._rows[part.line_of(places[head])].append((row, head))

    @classmethod
    def of_score(cls, result: State, name: str, differences: Sequence[Difference]) -> "Sheet | None":
        """Return the sheet of a source's written part, or None if it has no part in a score."""
        if not (written := lesson.written(result, name)):
            return None
        player = next(source for source in result.sources if source.name == name)
        rows = [row for row in differences if row.source == name]
        return cls(Part.written(player, written, result.bars), written, rows)

    @property
    def title(self) -> str:
        return part_name(self.part.source)

    def weight(self, index: int) -> tuple[int, int]:
        """Count a line's mistakes, and all its differences."""
        return sum(row.kind in MISTAKES for row, _ in self._rows[index]), len(self._rows[index])

    def line(self, index: int) -> dict[str, Any]:
        part = self.part.excerpt(self.part.lines[index])
        drawn = engrave(part_text(part))
        bars = [
            {"number": bar.number, "start": bar.start_s, "end": bar.end_s, "left": left, "right": right}
            for bar, (left, right) in zip(part.bars, drawn.bars, strict=True)
        ]
        size = {"width": max(WIDTH, drawn.bars[-1][1]), "height": drawn.height}
        marks = sorted(self._marks(index, part, drawn), key=lambda mark: mark["x"])
        shapes = {"glyphs": drawn.glyphs, "shapes": drawn.shapes}
        return {"index": index, **size, **shapes, "bars": bars, "marks": marks}

    def _marks(self, index: int, part: Part, drawn: Engraving) -> Iterator[dict[str, Any]]:
        if not self._rows[index]:
            return
        knots = {bar.end_s: right for bar, (_, right) in zip(part.bars, drawn.bars, strict=True)}
        knots |= {part.bars[0].start_s: drawn.bars[0][0] + CLEF_WIDTH}
        knots |= {self._written[head - 1].start_s: x for head, (x, _) in drawn.heads.items()}
        times_s = sorted(knots)
        xs, last = np.maximum.accumulate([knots[time_s] for time_s in times_s]), None
        for row, head in self._rows[index]:
            if row.kind not in RUNS or last != (row.kind, row.bar):
                x, y = drawn.heads.get(head, (round(np.interp(row.time_s, times_s, xs)), None))
                words = {"label": self._label(row, part), "title": describe(row)}
                yield {"kind": row.kind, "head": head, "x": x, "y": y, **words}
            last = row.kind, row.bar

    def _label(self, row: Difference, part: Part) -> str:
        """Return a mark's label, which names the played note at written pitch."""
        if row.played is None or row.kind in (*RUNS, "out-of-tune"):
            return "missed?" if row.kind == "doubtful" else row.kind.replace("-", " ")
        bar = next((bar for bar in part.bars if row.time_s < bar.end_s), part.bars[-1])
        midi = row.played + self._shift
        letter, alter = letter_and_alter(spell(midi, written_key(bar, part.source)))
        name = f"{letter}{SIGNS[alter]}{(midi - alter) // 12 - 1}"
        return f"{'extra' if row.written is None else 'played'} {name}{'?' * (row.kind == 'doubtful')}"


def sheets_data(result: State, differences: Sequence[Difference]) -> list[dict[str, Any]]:
    """Engrave the score's parts. In a long piece, only the lines with the most mistakes are engraved."""
    found = (Sheet.of_score(result, source.name, differences) for source in result.sources)
    sheets = [sheet for sheet in found if sheet]
    lines = [(sheet, index) for sheet in sheets for index in range(len(sheet.part.lines))]
    shown = set(sorted(lines, key=lambda at: (at[0].weight(at[1]), -at[1]), reverse=True)[:MOST_LINES])
    return [
        {
            "title": sheet.title,
            "count": len(sheet.part.lines),
            "lines": [sheet.line(i) for i in range(len(sheet.part.lines)) if (sheet, i) in shown],
        }
        for sheet in sheets
    ]
