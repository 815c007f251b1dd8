"""The README's picture: prices and line loading in a windy hour, under three market designs.

Run it with a file name, such as ``docs/images/overview.png``; the default is ``overview.png``.
"""

import sys
from io import BytesIO

from matplotlib.figure import Figure
from PIL import Image

import pypsa_zonal as pz

DESIGNS = {
    "Zonal": pz.NTCZonal(),
    "Nodal in Poland only": pz.Hybrid(nodal=["PL"]),
    "Nodal": pz.Nodal(),
}


def picture(figure: Figure, title: str, width: int = 1200) -> Image.Image:
    figure.suptitle(title)
    file = BytesIO()
    figure.savefig(file, format="png", dpi=width / figure.get_figwidth())
    return Image.open(file).convert("RGB")


n = pz.load("cee")
n.generators.loc[n.generators["carrier"].str.contains("wind"), "p_max_pu"] = 0.6
results = {label: pz.clear(n, design) for label, design in DESIGNS.items()}
top = picture(pz.plots.price_map(results), "Prices in a windy hour on the bundled grid cee")
bottom = picture(pz.plots.loading_map(results), "Physical loading before redispatch")
sheet = Image.new("RGB", (top.width, top.height + bottom.height), "white")
sheet.paste(top)
sheet.paste(bottom, (0, top.height))
target = sys.argv[1] if len(sys.argv) > 1 else "overview.png"
# A palette keeps the file small.
sheet.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(target, optimize=True)
print(f"Wrote {target}")
