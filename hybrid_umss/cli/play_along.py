"""`hybrid-umss play-along`."""

from pathlib import Path
from typing import Any

import click

from hybrid_umss.cli import options
from hybrid_umss.cli.console import open_result, print_json, progress_bars, say, warn
from hybrid_umss.errors import InputError

EXAMPLES = """\b
Examples:
  hybrid-umss play-along duet --without violin --speed 80%
  hybrid-umss play-along sonata --without flute --transpose -2 --no-click -o in-c.mp3
  hybrid-umss play-along duet --without cello --bars 9-16 --loops 3 --speed 60%
"""


@click.command("play-along", epilog=EXAMPLES)
@options.result
@click.option("--without", metavar="NAME", multiple=True, help="The part that you will play. Repeatable.")
@options.output("FILE", "A .wav, .flac, .aiff, .ogg or .mp3.  [default: RESULT-without-NAME.wav]")
@click.option("--overwrite", is_flag=True, help="Replace that file.")
@options.passage
@options.practice(click_by_default=True, count_in=1)
@options.metre
@click.option("--tempo", metavar="BPM", help="Roughly how fast the recording's quarter notes go.")
@options.bit_depth
@options.reporting
def play_along(
    folder: Path, without: tuple[str, ...], output: Path | None, quiet: bool, as_json: bool, **sound: Any
) -> None:
    """Write a backing track: RESULT without a player, at any speed and in any key, counted in.

    RESULT is a folder from `fit` or `separate`. The click follows the beat as it was played. With only
    one player, you may leave out --without, and play together with them.
    """
    from hybrid_umss.editing.rendering.mixing import stem_names

    result = open_result(folder, quiet)
    known, names = len(result.warnings), [source.name for source in result.sources]
    if not without and len(names) > 1:
        raise InputError(f"say which part you will play; add --without with one of {', '.join(names)}")
    if output is None:
        absent = stem_names(result, without)
        ending = f"without-{'-'.join(n for n in names if n in absent) or 'rest'}" if without else "play-along"
        output = Path(f"{folder.resolve().name}-{ending}.wav")
    with progress_bars(quiet) as progress:
        peak = result.save_audio(output, without=without, progress=progress, **sound)
    warn(result.warnings[known:])
    lacking = f"without {', '.join(without)}, " * bool(without)
    say(f"Wrote {output} ({lacking}at {sound['speed']:.0%} speed)", quiet)
    if as_json:
        print_json({"output": str(output), "peak": peak, "warnings": list(result.warnings[known:])})
