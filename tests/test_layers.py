"""Imports point down the layers, never up."""

import ast
from pathlib import Path

import hybrid_umss

LAYERS = [
    {"controls", "errors", "frames", "instruments", "progress", "version", "weights"},
    {"dsp", "io"},
    {"networks", "ddsp"},
    {"models"},
    {"fitting", "editing"},
    {"api", "batch", "evaluation", "inputs", "report", "result", "training", "__init__"},
    {"cli", "studio", "__main__"},
]


def test_no_module_imports_from_a_higher_layer():
    height = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    root, upward = Path(hybrid_umss.__file__).parent, []
    for path in root.rglob("*.py"):
        own = height[path.relative_to(root).parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for package, *rest in (f"{prefix}{alias.name}".split(".") for alias in node.names):
                    if package == "hybrid_umss" and height.get(rest[0] if rest else "", height["api"]) > own:
                        upward.append(f"{path.relative_to(root)}:{node.lineno}")
    assert upward == []
