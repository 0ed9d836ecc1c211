"""Is the number of players right, and is a query for an instrument that is not there left silent?

    python scripts/bench_players.py ../shared/bench/recordings

Each absent query comes from another case. It is tried beside the true queries, and alone.
"""

import argparse
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from bench_case import Case

import hybrid_umss

NEAR_SILENCE_S = 0.5


def instrument(name: str) -> str:
    return re.sub(r"-\d+$", "", name)


def is_silent(result: hybrid_umss.Result) -> bool:
    return sum(note.end_s - note.start_s for note in result.notes("absent")) < NEAR_SILENCE_S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    cases = [Case(path.parent) for path in sorted(parser.parse_args().recordings.glob("*/*/case.json"))]
    clips = {instrument(name): path for case in cases for name, path in case.queries.items()}
    rng, right = np.random.default_rng(0), defaultdict(list)
    for case in cases:
        found = hybrid_umss.transcribe(case.mix, case.rate)
        right["count of a mix"].append(len(found.sources) == len(case.parts))
        for part in case.parts.values():
            right["count of a clean part"].append(len(hybrid_umss.transcribe(part, case.rate).sources) == 1)
        absent = {"absent": clips[rng.choice(sorted(clips.keys() - set(map(instrument, case.parts))))]}
        for label, queries in (("absent, beside the true queries", case.queries), ("absent, alone", {})):
            result = hybrid_umss.transcribe(case.mix, case.rate, queries=queries | absent)
            right[f"{label}: silent"].append(is_silent(result))
            right[f"{label}: warned"].append(any("absent" in line for line in result.warnings))
    for label, outcomes in right.items():
        print(f"{label:42}{sum(outcomes)} of {len(outcomes)}")


if __name__ == "__main__":
    main()
