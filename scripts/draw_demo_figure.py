"""Make docs/images/demo.png: the demo's map of El Niño's effect on winter precipitation.

python scripts/draw_demo_figure.py
"""

import io
from pathlib import Path

from PIL import Image

import climvar

TARGET = Path(__file__).parents[1] / "docs" / "images" / "demo.png"


def main() -> None:
    data = climvar.anomalies(climvar.demo_data("us_divisions"))
    graph = climvar.spatial_graph(data, neighbors=8)
    fit = climvar.fit(data, graph, months=[12, 1, 2], drivers=["nina34", "soil_moisture"])
    picture = io.BytesIO()
    climvar.plot.effect_map(fit, "nina34", "precipitation").figure.savefig(picture, format="png", dpi=240)
    paletted = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # The palette leaves the background a shade off white, which would show as a box on the page.
    paletted.putpalette([255 if level > 252 else level for level in paletted.getpalette()])
    paletted.save(TARGET, optimize=True)


if __name__ == "__main__":
    main()
