"""Download the example data sets that are not on disk. If one cannot be had, its tests skip."""

import ppnb

NAMES = ["galaxies", "alphafold", "gene_expression", "census_features", "galaxy_zoo", "summeval"]

for name in NAMES:
    if not ppnb.datasets.on_disk(name):
        try:
            getattr(ppnb.datasets, name)()
        except ppnb.InputError as error:
            print(error)
