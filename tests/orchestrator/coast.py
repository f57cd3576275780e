"""A small map of shapes with winding borders, as the Census would publish it, with its blocks and two plans."""

import geopandas
import numpy as np
import shapely

from tests.orchestrator.output_files import write_rows

ACROSS, DOWN = 9, 6
COLUMN, ROW = np.divmod(np.arange(ACROSS * DOWN), DOWN)
COUNTY = np.array(["019", "035", "079"])[COLUMN // 3]
IDS = [f"45{county}{unit:06d}" for unit, county in enumerate(COUNTY)]
PEOPLE = 100 + 2 * ROW + 10 * (COLUMN % 2)
# Three districts across the counties, and three that nearly follow them.
BANDS = dict(zip(IDS, (ROW // 2 + 1).tolist(), strict=True))
STRIPS = dict(zip(IDS, np.where((COLUMN == 3) & (ROW == 0), 1, COLUMN // 3 + 1).tolist(), strict=True))
# Each unit has two blocks, and the first has 40 of its people.
BLOCKS = {f"{unit[:5]}{900000 + place}100{half}": unit for place, unit in enumerate(IDS) for half in (0, 1)}


def frame():
    def wind(points):
        points = points.round(9)
        return [-80.5, 33.0] + 0.1 * (points + 0.04 * np.sin(23 * points[:, ::-1]))

    squares = shapely.segmentize(shapely.box(COLUMN, ROW, COLUMN + 1, ROW + 1), 1 / 32)
    columns = {"GEOID20": IDS, "pop": PEOPLE, "dem": 10 + 8 * COLUMN, "rep": 70 - 9 * ROW, "vap": 80, "bvap": 14 * ROW}
    return geopandas.GeoDataFrame(columns, geometry=shapely.transform(squares, wind), crs="EPSG:4269")


def write(folder):
    frame().to_file(folder / "coast.gpkg")
    for name, plan in (("bands", BANDS), ("strips", STRIPS)):
        write_rows(folder / f"{name}.csv", [["GEOID20", "District"], *plan.items()])
    write_rows(folder / "crosswalk.csv", [["BLOCK", "PRECINCT"], *BLOCKS.items()])
    people = [40 if block[-1] == "0" else PEOPLE[IDS.index(unit)] - 40 for block, unit in BLOCKS.items()]
    write_rows(folder / "people.csv", [["GEOID20", "POP"], *zip(BLOCKS, people, strict=True)])
    # As `strips`, but district 2 has the first block of one unit of district 3.
    divided = {block: 2 if unit == IDS[36] and block[-1] == "0" else STRIPS[unit] for block, unit in BLOCKS.items()}
    write_rows(folder / "divided.csv", [["GEOID20", "District"], *divided.items()])
    return folder
