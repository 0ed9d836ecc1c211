"""A transcription stores no audio, so only its report has the recording. A new report takes it over."""

import json
import re
from pathlib import Path

DATA = re.compile(r'(<script id="data" type="application/json">)(.*?)(?=</script>)', re.DOTALL)


def keep_sound(page: Path, earlier: Path) -> None:
    """Give a page the players and pictures of an `earlier` one, unless that is missing or damaged."""
    try:
        old = json.loads(DATA.findall(earlier.read_text(encoding="utf-8"))[0][1])
        kept = {key: old[key] for key in ("tracks", "colophon")}
    except (OSError, ValueError, LookupError, TypeError):
        return

    def with_sound(match: re.Match[str]) -> str:
        data = json.dumps(json.loads(match[2]) | kept, separators=(",", ":"))
        return match[1] + data.replace("<", "\\u003c")  # Text must not end the script.

    page.write_text(DATA.sub(with_sound, page.read_text(encoding="utf-8"), count=1), encoding="utf-8")
