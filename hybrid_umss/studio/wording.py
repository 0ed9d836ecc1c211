"""The page's words for the advice that other messages give in terms of the command line.

A result stores its warnings as text, in the words of whichever program fitted it. So advice is translated
when it is shown, by whole phrases. A test reads the package's source, and fails if one is missing here.
"""

from typing import Any

_OTHER_FOLDER = "start the studio again with another output folder"
_OTHER_RESULT = "open another result"

PHRASES = {
    # A fit, whose settings the start page has under these names.
    "raise --sources if more play, or add --accompanied if chords or drums do": (
        "fit it again with more “Melody players” if more play, or as “Accompanied” if chords or drums do"
    ),
    ", or state --sources": ", or set “Melody players”",
    "give a --score or a --query cut from this recording": "fit it again with a score or a solo from it",
    "or name each player with --instrument": "or pick each player's instrument",
    "give a few seconds of it alone with --query FILE": "add a solo or a query file of it",
    "but --ensemble and the other options name": "but the ensemble and the other players are",
    "add any further player with --instrument": "pick any further player's instrument",
    "only `fit` takes it, and not with --no-accompanied": "it takes a fit that is “Accompanied”",
    "if so, give --sources 2": "if so, fit it again with 2 “Melody players”",
    "--sources is ": "“Melody players” is ",
    "--tuning is ": "“Tuning” is ",
    "near 440 Hz, give --tuning": "near 440 Hz, fit it again with its “Tuning”",
    "of this piece, give --bars": "of this piece, fit it again with the bars that are “Played”",
    "give a --score for more": "choose a score for more",
    "so it is followed as without --aligned": "so it is followed only as a guide",
    "fit it again with --score, of the piece played": "fit it again with a score of the piece played",
    "fit it again with --sources": "fit it again with “Melody players” set",
    "no sheet music; give --sources": "no sheet music; fit it again with “Melody players” set",
    "hours; take a passage with --from and --to": "hours; cut it into shorter files",
    "or take a passage with --from and --to": "or take a shorter passage",
    "use --device cpu": "start the studio again with the CPU as its device",
    "which only `fit` checks": "which only a fit checks",
    # Times and edits.
    "--from is ": "the start is ",
    "--to is ": "the end is ",
    "give an earlier time to --from": "start the passage earlier",
    "`edit --list` shows each source's notes": "select a note, or choose another player",
    "`edit --list` shows the numbers": "select a note in the roll",
    "give numbers such as --note 7,8": "select the notes to join",
    "choose a passage with --from and --to": "mark a range",
    "or use --delete --refit": "or delete one and refit it",
    "if it played this one, add --refit": "first hand it a note of another player",
    "move single notes with --give-to": "hand over single notes with “Played by”",
    "fit again with that --instrument": "fit it again with that instrument picked",
    "lower it with `edit --gain`": "lower the gain or the faders",
    "use --format wav --bit-depth 32": "export them as WAV",
    # Folders.
    "choose another with -o": _OTHER_FOLDER,
    "choose another folder with -o": _OTHER_FOLDER,
    "add --overwrite to replace it and its edits, or use -o": _OTHER_FOLDER,
    "run the same command again to resume it": "fit its recording again",
    "give a folder that `hybrid-umss fit` wrote": _OTHER_RESULT,
    "open one from `fit`": _OTHER_RESULT,
}
# No message has these now, but stored results do.
STORED_PHRASES = {"name every player and state --sources": "name every player and set “Melody players”"}


def for_page(line: str) -> str:
    """Return an error or a warning with its advice in the page's terms."""
    for phrase, replacement in (PHRASES | STORED_PHRASES).items():
        line = line.replace(phrase, replacement)
    return line


def reworded(answer: Any) -> Any:
    """Return an answer to the page with every error, warning and notice in it in the page's terms."""
    if not isinstance(answer, dict):
        return answer
    fields = {key: reworded(value) for key, value in answer.items()}
    fields |= {key: for_page(fields[key]) for key in ("error", "trouble", "text") if fields.get(key)}
    return fields | {key: list(map(for_page, fields[key])) for key in {"warnings", "notices"} & fields.keys()}
