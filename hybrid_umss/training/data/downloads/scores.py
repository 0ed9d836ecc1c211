"""The notes of OpenScore's songs and string quartets, as tables that are quick to read."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from hybrid_umss.errors import InputError
from hybrid_umss.instruments import CHORDAL_PROGRAMS
from hybrid_umss.io.scores.read import read_score
from hybrid_umss.score_note import score_note
from hybrid_umss.training.data.downloads.files import find_files, spread, write_table
from hybrid_umss.training.data.sources.scores import COLUMNS, PIANO

IN_THE_BENCHMARK = re.compile(r"Schubert.*D\.?[ _]?911|Borodin.*No\.?[ _]?2(?!\d)")


def prepare_openscore(
    downloads: Sequence[Path], folder: Path, most: int | None, report: Callable[[float], None]
) -> int:
    """Write a table for each work, and return how many. `most` applies to each download.

    A table's name starts with its composer's. The benchmark's works are left out, and so is any file that the
    reader of scores refuses.
    """
    paths, count = list[Path](), 0
    for download in downloads:
        found = [path.resolve() for path in find_files([download], "scores/*/**/*.mxl")]
        paths += spread([path for path in found if not IN_THE_BENCHMARK.search(path.as_posix())], most)
    for done, path in enumerate(paths, 1):
        composer = next(parent.name for parent in path.parents if parent.parent.name == "scores")
        surname = re.sub("[^a-z]", "", unicodedata.normalize("NFKD", composer.partition(",")[0]).lower())
        try:
            rows = list(_rows(path))
        except InputError:
            rows = []
        if rows:
            write_table(folder / f"{surname}-{path.stem}.csv", COLUMNS, rows)
            count += 1
        report(done / len(paths))
    return count


def _rows(path: Path) -> Iterator[tuple[int, float, float, int, int]]:
    """Yield all notes of a keyboard, and the top line of each other part."""
    score = read_score(path)
    lines = {part.name: part.notes for part in score.parts}
    for number, part in enumerate(score.whole_parts, 1):
        keyboard = part.program in CHORDAL_PROGRAMS and len(part.lines) > 1
        for note in map(score_note, part.notes if keyboard else lines[part.name]):
            trill = max(note.ornament, default=0)
            yield PIANO if keyboard else number, float(note.start_s), float(note.end_s), note.midi, trill
