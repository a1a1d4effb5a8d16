"""The fields of DATRAS Exchange records that an index needs, under each name that they have had."""

from typing import Literal, NamedTuple


class Field(NamedTuple):
    """A field: its names in files, with the usual one first, and how it is read."""

    names: tuple[str, ...]
    kind: Literal["text", "rectangle", "number", "whole", "longitude"]
    required: bool = True


HAUL_KEY = ["year", "quarter", "country", "ship", "gear", "station", "haul_number"]
"""The fields that together name a haul. Countries share ships, so the country is needed."""

SURVEY_CODES = {"G1022": "NS-IBTS", "G2829": "NS-IBTS"} | dict.fromkeys(
    ["G2916", "G4784", "G8863"], "BITS"
)
"""ICES's codes for a survey in one quarter, which may stand in Survey in place of the acronym."""

_EVERY_RECORD = {
    "record": Field(("RecordType", "RecordHeader"), "text", required=False),
    "survey": Field(("Survey",), "text", required=False),
    "acronym": Field(("DATRASSurvey",), "text", required=False),
    "year": Field(("Year",), "whole"),
    "quarter": Field(("Quarter",), "whole"),
    "country": Field(("Country",), "text"),
    "ship": Field(("Ship", "Platform"), "rectangle"),
    "gear": Field(("Gear",), "text"),
    "station": Field(("StNo", "StationName"), "text"),
    "haul_number": Field(("HaulNo", "HaulNumber"), "text"),
}

_SPECIES_AND_LENGTH = {
    "code_type": Field(("SpecCodeType", "SpeciesCodeType"), "text", required=False),
    "species_code": Field(("SpecCode", "SpeciesCode"), "number", required=False),
    "aphia": Field(("ValidAphiaID", "Valid_Aphia", "AphiaID", "aphia"), "whole", required=False),
    "length_code": Field(("LngtCode", "LengthCode"), "text"),
    "length_class": Field(("LngtClass", "LngtClas", "LengthClass"), "number"),
}

FIELDS = {
    "HH": {
        **_EVERY_RECORD,
        "month": Field(("Month",), "whole", required=False),
        "day": Field(("Day",), "whole", required=False),
        "minutes": Field(("HaulDur", "HaulDuration"), "number"),
        "day_night": Field(("DayNight",), "text"),
        "lat": Field(("ShootLat", "ShootLatitude"), "number"),
        "lon": Field(("ShootLong", "ShootLongitude"), "longitude"),
        "rectangle": Field(("StatRec", "StatisticalRectangle"), "rectangle"),
        "depth": Field(("Depth", "BottomDepth"), "number", required=False),
        "validity": Field(("HaulVal", "HaulValidity"), "text"),
        "standard_species": Field(("StdSpecRecCode", "StandardSpeciesCode"), "whole"),
        "bycatch_species": Field(
            ("BycSpecRecCode", "BySpecRecCode", "BycatchSpeciesCode"), "whole", required=False
        ),
        "data_type": Field(("DataType",), "text"),
        "time": Field(("TimeShot", "StartTime"), "text", required=False),
        "distance": Field(("Distance",), "number", required=False),
        "speed": Field(("GroundSpeed", "SpeedGround"), "number", required=False),
        "wing_spread": Field(("WingSpread",), "number", required=False),
        "door_spread": Field(("DoorSpread",), "number", required=False),
    },
    "HL": {
        **_EVERY_RECORD,
        **_SPECIES_AND_LENGTH,
        "species_validity": Field(("SpecVal", "SpeciesValidity"), "whole"),
        "sex": Field(("Sex", "SpeciesSex"), "text", required=False),
        "category": Field(("CatIdentifier", "SpeciesCategory"), "text", required=False),
        "total": Field(("TotalNo", "TotalNumber"), "number", required=False),
        "sub_factor": Field(("SubFactor", "SubsamplingFactor"), "number"),
        "sample_grams": Field(("SubWgt", "SubsampleWeight"), "number", required=False),
        "grams": Field(("CatCatchWgt", "SpeciesCategoryWeight"), "number", required=False),
        "count": Field(("HLNoAtLngt", "NumberAtLength"), "number"),
    },
    "CA": {
        **_EVERY_RECORD,
        **_SPECIES_AND_LENGTH,
        "area_type": Field(("AreaType",), "whole"),
        "area_code": Field(("AreaCode",), "rectangle"),
        "sex": Field(("Sex", "IndividualSex"), "text", required=False),
        "maturity": Field(("Maturity", "IndividualMaturity"), "text", required=False),
        "maturity_scale": Field(("MaturityScale",), "text", required=False),
        "grams": Field(("IndWgt", "IndividualWeight"), "number", required=False),
        "plus_group": Field(("PlusGr", "AgePlusGroup"), "text"),
        "age": Field(("AgeRings", "Age", "IndividualAge"), "whole"),
        "count": Field(("CANoAtLngt", "NoAtALK", "NoAtLngt", "NumberAtLength"), "whole"),
    },
}

_START = "RecordType Quarter Country Ship Gear SweepLngt GearExp DoorType StNo HaulNo Year"

SUBMISSION = {
    "HH": f"{_START} Month Day TimeShot Stratum HaulDur DayNight ShootLat ShootLong HaulLat"
    " HaulLong StatRec Depth HaulVal HydroStNo StdSpecRecCode BycSpecRecCode DataType",
    "HL": f"{_START} SpecCodeType SpecCode SpecVal Sex TotalNo CatIdentifier NoMeas SubFactor"
    " SubWgt CatCatchWgt LngtCode LngtClass HLNoAtLngt",
    "CA": f"{_START} SpecCodeType SpecCode AreaType AreaCode LngtCode LngtClass Sex Maturity PlusGr"
    " AgeRings CANoAtLngt",
}
"""The leading fields of each record in a file that has no header."""

SUBMISSION_TAIL = {
    "HH": "Netopening Rigging Tickler Distance Warplngt Warpdia WarpDen DoorSurface DoorWgt"
    " DoorSpread WingSpread Buoyancy KiteDim WgtGroundRope TowDir GroundSpeed",
    "HL": "",
    "CA": "IndWgt",
}
"""The fields that may follow those."""
