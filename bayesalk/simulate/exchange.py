"""A simulated survey as a DATRAS Exchange file, in the variety of codes that real ones have."""

import zipfile
from datetime import date, timedelta
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk._utils.output import replacing
from bayesalk.data.species import find_species
from bayesalk.io.tables import Tables

_HAUL_KEY = ["Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo", "Year"]


def write_exchange(
    tables: Tables, year: int, quarter: int, species: str, path: str | PathLike[str]
) -> None:
    """Write HH, HL and CA blocks. Hauls take turns at DataType, SubFactor and length code."""
    hauls = tables.hauls
    turn = pd.Series(np.arange(len(hauls)), hauls.index)
    _, _, country, ship, gear, station, number = zip(*hauls.index.str.split(":"), strict=True)
    key = pd.DataFrame(
        dict(zip(_HAUL_KEY, (quarter, country, ship, gear, station, number, year), strict=True)),
        hauls.index,
    )
    is_per_hour, sub_factor, in_mm = turn % 2 == 1, 1 + (turn % 5 == 0), turn % 3 == 0
    aphia = find_species(species).aphia

    def block(record: str, haul: pd.Index | pd.Series, **columns: object) -> pd.DataFrame:
        rows = key.loc[haul].assign(**{name: np.asarray(x)[()] for name, x in columns.items()})
        rows.insert(0, "Survey", "NS-IBTS")
        rows.insert(0, "RecordType", record)
        return rows

    def of_fish(record: str, rows: pd.DataFrame, **columns: object) -> pd.DataFrame:
        mm = in_mm[rows["haul"]].to_numpy()
        return block(
            record,
            rows["haul"],
            SpecCodeType="W",
            SpecCode=aphia,
            LngtCode=np.where(mm, ".", "1"),
            LngtClass=(rows["length"] * np.where(mm, 10, 1)).astype(int),
            **columns,
            ValidAphiaID=aphia,
        )

    dates = [date(2000, 1, 1) + timedelta(day - 1) for day in hauls["day_of_year"]]
    hh = block(
        "HH",
        hauls.index,
        Month=[each.month for each in dates],
        Day=[each.day for each in dates],
        Depth=hauls["depth"],
        HaulDur=np.rint(hauls["effort"] * 60).astype(int),
        DayNight="D",
        ShootLat=hauls["lat"],
        ShootLong=hauls["lon"],
        StatRec=hauls["substratum"],
        HaulVal="V",
        StdSpecRecCode=1,
        DataType=np.where(is_per_hour, "C", "R"),
        TimeShot=(hauls["time_of_day"] // 1 * 100 + hauls["time_of_day"] % 1 * 60).astype(int),
        Distance=hauls["distance"],
        GroundSpeed=hauls["speed"],
        WingSpread=hauls["wing_spread"],
        DoorSpread=hauls["door_spread"],
    )
    catch, fish = tables.catch, tables.fish
    divisor = sub_factor * hauls["effort"].where(is_per_hour, 1)
    hl = of_fish(
        "HL",
        catch,
        SpecVal=1,
        Sex=np.where(catch["sex"].isna(), "-9", catch["sex"]),
        CatCatchWgt=(1000 * hauls["catch_weight"] * sub_factor / divisor)[catch["haul"]],
        SubFactor=sub_factor[catch["haul"]],
        HLNoAtLngt=catch["count"] / divisor[catch["haul"]].to_numpy(),
    )
    ca = of_fish(
        "CA",
        fish,
        AreaType=0,
        AreaCode=hauls.loc[fish["haul"], "substratum"],
        Sex=fish["sex"],
        Maturity=61 + fish["mature"].astype(int),
        IndWgt=1000 * fish["weight"],
        PlusGr=-9,
        AgeRings=fish["age"],
        CANoAtLngt=fish["count"],
    )
    text = "".join(rows.to_csv(index=False, lineterminator="\r\n") for rows in (hh, hl, ca))
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".zip":
            with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("Exchange Data.csv", text)
        else:
            scratch.write_bytes(text.encode())
