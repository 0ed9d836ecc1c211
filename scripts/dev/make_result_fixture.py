"""Write a small edited result, and what it renders to, for every later release to be tested against.

Run it once for each new format version. An earlier version's fixture is never made again.

python scripts/dev/make_result_fixture.py tests/fixtures
"""

import argparse
from pathlib import Path

import hybrid_umss
from hybrid_umss.io.results.record import FORMAT_VERSION

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fixtures", type=Path)
    folder = parser.parse_args().fixtures / f"version-{FORMAT_VERSION}"
    queries = [EXAMPLES / "violin.flac", EXAMPLES / "clarinet.flac"]
    result = hybrid_umss.fit(
        EXAMPLES / "duet.flac",
        queries=queries,
        end_s=1.4,
        output=folder / "result",
        format="flac",
        bit_depth=16,
    )
    result.edit("violin", start_s=0.8, transpose=2).edit("clarinet", end_s=0.5, gain_db=-6).save_edits()
    hybrid_umss.load(folder / "result").save_audio(folder / "render.flac", bit_depth=16)
    (folder / "result/report.html").unlink()  # It is large, and is never read back.


if __name__ == "__main__":
    main()
