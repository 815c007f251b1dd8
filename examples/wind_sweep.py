"""How redispatch grows with wind in Central Europe under zonal, hybrid and nodal pricing.

The high-load hour of the bundled grid, with 10 % to 70 % of the wind capacity available.
"""

import pypsa_zonal as pz

designs = {"zonal": pz.NTCZonal(), "hybrid": pz.Hybrid(nodal=["PL"]), "nodal": pz.Nodal()}
ds = pz.sweep(pz.load("cee"), designs, wind=[0.1, 0.21, 0.35, 0.5, 0.7], redispatch=True)

for figure in (ds.price.sel(zone="PL"), ds.congestion_rent, ds.redispatch_cost):
    where = " in Poland" * ("zone" in figure.coords)
    print(f"\n{figure.long_name.capitalize()}{where}, {figure.units}")
    print(figure.to_pandas().to_string(float_format="{:z,.1f}".format))
