"""The page's sliders, which are made from the edits' declarations. `page/rack.js` drives them."""

import re

from hybrid_umss.edit_table import EDITS, Edit

PLACE = re.compile(r"<!-- sliders: (.+?) -->")


def with_sliders(page: str) -> str:
    """Return the HTML with each panel's sliders in place of the comment that names the panel."""
    rows = sorted((edit.slider.panel, edit.slider.row, _row(edit)) for edit in EDITS if edit.slider)
    return PLACE.sub(lambda place: "".join(row for panel, _, row in rows if panel == place[1]), page)


def _row(edit: Edit) -> str:
    slider, unit = edit.slider, edit.unit
    assert slider and unit and edit.default is not None
    symbol = unit.symbol.replace("/", "/&ZeroWidthSpace;")  # A narrow panel may break the line there.
    return (
        f'<label class="row"><span>{slider.title}</span><input type="range" name="{edit.word}" '
        f'min="{slider.lowest}" max="{slider.highest}" step="{slider.step}" '
        f'value="{edit.default * unit.scale:g}" data-edit="{edit.name}" data-scale="{unit.scale}">'
        f'<input type="text" class="number" aria-label="{slider.title.lower()} amount" autocomplete="off" '
        f'data-min="{slider.lowest}" data-max="{slider.highest}"><span class="unit">{symbol}</span></label>'
    )
