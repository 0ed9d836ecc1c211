"""What a release offered, and the model files that it wrote, still work. Additions are allowed."""

import json

import pytest
import torch
from public_surface import FIXTURES, surface

from hybrid_umss.models import load_autoencoder

# These defaults gave wrong results. The old values are still accepted, and mean what they did.
CORRECTED = {
    "fit takes accompanied=False": "fit takes accompanied=None",
    "command timbre --model defaults to timbre": "command timbre --model defaults to msi-dis",
}


@pytest.mark.parametrize("release", [1, 2])
def test_nothing_of_the_public_interface_is_gone(release):
    released = (FIXTURES / f"version-{release}/surface.txt").read_text(encoding="utf-8").splitlines()
    assert {"fit takes mix at position 0", "route POST /api/undo"} < set(released)
    assert sorted({CORRECTED.get(fact, fact) for fact in released} - set(surface())) == []


def test_a_model_file_of_the_release_loads_and_decodes_alike():
    """The file is a tiny untrained autoencoder. The JSON has an input, and the release's output for it."""
    model = load_autoencoder(FIXTURES / "version-1/model.safetensors", torch.device("cpu"))
    case = json.loads((FIXTURES / "version-1/model.json").read_text())
    sound = model.decoder(
        torch.tensor([case["f0_hz"]]), torch.tensor([case["timbre"]]), len(case["amplitudes"])
    )
    assert sound.amplitudes[0].tolist() == pytest.approx(case["amplitudes"], rel=1e-4)
