"""Reading a result does not wait for PyTorch to load."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys, hybrid_umss
result = hybrid_umss.load(sys.argv[1])
assert result.notes("violin") and result.note_table("violin") and not result.differences
assert result.stems["violin"][:].any() and "<note" in result.musicxml()
result.save_midi("notes.mid", bends=True, quantize=True)
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", SCRIPT, "{}"],
        ["-m", "hybrid_umss", "edit", "{}", "--list"],
        ["-m", "hybrid_umss", "render", "{}", "-o", "notes.mid"],
        ["-m", "hybrid_umss", "render", "{}", "-o", "notes.musicxml"],
    ],
    ids=["python", "list", "midi", "sheet"],
)
def test_loading_listing_and_writing_notes_need_no_pytorch(result_folder, tmp_path, arguments):
    command = [sys.executable, "-X", "importtime", *(result_folder if a == "{}" else a for a in arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and "torch" not in imported
