"""`hybrid-umss studio`."""

import threading
from contextlib import suppress
from pathlib import Path

import click

from hybrid_umss.cli import options
from hybrid_umss.cli.console import progress_bars, say, warn
from hybrid_umss.cli.stopping import stop_requests

EXAMPLES = """\b
Examples:
  hybrid-umss studio duet
  hybrid-umss studio
  hybrid-umss studio duet --port 8000 --no-browser
"""


@click.command(epilog=EXAMPLES)
@click.argument("result", type=options.PATH, required=False)
@options.result_folder
@options.overwrite
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    default=0,
    help="On 127.0.0.1.  [default: a free one]",
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@options.device
def studio(
    result: Path | None, output: Path | None, overwrite: bool, port: int, no_browser: bool, device: str
) -> None:
    """Edit RESULT in a browser, and hear it.

    Without RESULT, the page takes a dropped recording and fits it. Edits are saved as they are made.
    Ctrl-C stops the studio, and so does closing its terminal.
    """
    if result is not None and output is not None:
        raise click.UsageError(
            "-o is for a dropped recording, and RESULT is edited where it is; give only one."
        )
    import webbrowser

    from hybrid_umss.studio.server import serving
    from hybrid_umss.studio.session import Session

    session = Session(None, output, device, overwrite)
    if result is not None:
        with progress_bars(quiet=False) as progress:
            session.open_folder(result, progress)
    with stop_requests() as wait_for_stop:
        try:
            with suppress(KeyboardInterrupt), serving(session, port) as address:
                say(f"The studio is at {address} (Ctrl-C stops it)")
                if not no_browser:  # Some browsers do not return until they are closed.
                    threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
                wait_for_stop()
        finally:
            with progress_bars(quiet=False) as progress:
                warn(session.close(progress))
