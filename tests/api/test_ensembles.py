"""What the user states about the players is binding, and an ensemble states it in a word."""

import re
from pathlib import Path

import pretty_midi
import pytest

import hybrid_umss
from hybrid_umss import InputError
from hybrid_umss.ensembles import ENSEMBLES
from hybrid_umss.inputs import read_ensemble

QUARTET = {"violin-1": "violin", "violin-2": "violin", "viola": "viola", "cello": "cello"}


def stated(ensemble, **more):
    return read_ensemble(ensemble=ensemble, **{"accompanied": None} | more)


def score(path, *parts):
    """Write a part for each name, program and key."""
    midi = pretty_midi.PrettyMIDI()
    for name, program, key in parts:
        midi.instruments.append(pretty_midi.Instrument(program, name=name))
        midi.instruments[-1].notes = [pretty_midi.Note(80, key + i, i, i + 1) for i in range(4)]
    midi.write(str(path))
    return path


@pytest.mark.parametrize(
    ("name", "players", "accompanied", "accompanists"),
    [
        ("String Quartet", list(QUARTET), False, []),
        ("piano_trio", ["violin", "cello"], True, ["piano"]),
        ("woodwind-quintet", ["flute", "oboe", "clarinet", "horn", "bassoon"], False, []),
        ("brass-quintet", ["trumpet-1", "trumpet-2", "horn", "trombone", "tuba"], False, []),
        ("choir", ["soprano", "alto", "tenor", "bass"], None, []),
    ],
)
def test_an_ensemble_names_and_counts_its_players(name, players, accompanied, accompanists):
    found = stated(name)
    assert (list(found.queries), found.sources, found.warnings) == (players, len(players), [])
    assert (found.accompanied, found.accompanists) == (accompanied, accompanists)


def test_the_guide_lists_every_ensemble():
    guide = (Path(__file__).parents[2] / "docs/guide/separating.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.+?) \|", guide.split("### Ensembles")[1].split("###")[0], re.MULTILINE)
    assert re.findall(r"`(\w[\w-]+)`", " ".join(rows)) == list(ENSEMBLES)


def test_a_query_stands_for_its_player_and_anyone_else_joins(queries):
    clips = {"Violin 2": queries["violin"]}
    found = stated("string-quartet", queries=clips, instruments=["cello", "flute", "piano"])
    assert list(found.queries) == ["violin-1", "Violin 2", "viola", "cello", "flute"]
    assert not isinstance(found.queries["Violin 2"], str)
    assert found.registers["violin-1"] > found.registers["Violin 2"]
    assert (found.sources, found.accompanied, found.accompanists) == (5, True, ["piano"])


def test_a_double_bass_is_not_a_choirs_bass():
    found = stated("choir", instruments="bass")
    assert (found.queries["bass"], found.queries["bass-2"], found.sources) == ("double_bass", "voice", 5)


def test_the_parts_of_a_score_are_the_players(tmp_path):
    parts = [("Vc", 42, 70), ("Violino II", 40, 64), ("Violino I", 40, 76)]
    found = stated("string-quartet", score=score(tmp_path / "three.mid", *parts))
    assert found.queries == {"Violino I": "violin", "Violino II": "violin", "viola": "viola", "Vc": "cello"}
    assert (found.unscored, found.sources) == (["viola"], 4)
    found = stated("string-trio", score=score(tmp_path / "four.mid", *parts, ("Viola", 41, 55)))
    assert (found.unscored, found.sources) == ([], 4)


def test_a_piano_that_cannot_be_taken_is_warned_of():
    found = stated("piano-trio", accompanied=False)
    assert not found.accompanists and found.warnings[0].startswith("the piano is left out")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit --ensemble octet", "no ensemble 'octet'; choose from string-trio"),
        ("transcribe --ensemble choir --sources 3", "name 4 melody players"),
        ("separate --ensemble choir --model cerberus", "takes no --ensemble"),
        ("compare --ensemble wind-quintet --instrument tuba --instrument trumpet", "at most 6"),
        ("batch --ensemble octet", "no ensemble 'octet'"),
        ("fit --instrument erhu", "with --query"),
    ],
)
def test_a_mistake_gets_one_line(cli, duet, tmp_path, arguments, words):
    command, *options = arguments.split()
    outcome = cli(
        command, duet.parent if command == "batch" else duet, *options, "-o", tmp_path / "out", "-q"
    )
    assert outcome.exit_code == 2 and words in outcome.stderr and outcome.stderr.count("\n") == 1


def test_an_ensemble_is_no_list():
    with pytest.raises(InputError, match="--instrument"):
        stated(["violin", "cello"])


@pytest.mark.parametrize("run", [hybrid_umss.fit, hybrid_umss.transcribe])
def test_a_counted_player_who_is_not_heard_is_doubted_and_not_silent(run, duet):
    quick = {"steps": 1} if run is hybrid_umss.fit else {}
    result = run(duet, instruments=["violin", "clarinet", "tuba"], sources=3, end_s=1.5, **quick)
    assert [source.name for source in result.sources if source.notes] == ["violin", "clarinet", "tuba"]
    assert any("tuba" in line and "--query" in line for line in result.warnings)
