"""How time and memory grow with the hauls, the replicates, and the years in a download."""

import re
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
from common import Cost, command, parser, python, show


def simulated(hauls: int, replicates: int) -> Cost:
    return python(
        f"survey = ba.simulate_survey(ba.Sea(hauls={hauls})).survey",
        f"ba.abundance_index(survey, ba.ALKModel(survey).fit(), replicates={replicates})",
    )


def repeat_years(download: str, years: int, path: Path) -> None:
    """Write the zipped download of 2015 again under earlier years, as one file."""
    with zipfile.ZipFile(download) as archive:
        text = archive.read(archive.namelist()[0])
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("years.csv", "w") as file,
    ):
        for block in filter(None, re.split(rb"(?m)^(?=RecordType)", text)):
            header, _, rows = block.partition(b"\n")
            file.write(header + b"\n")
            for year in range(2016 - years, 2016):
                file.write(rows.replace(b",2015,", b",%d," % year))


def main() -> None:
    download = parser(__doc__).parse_args().files[0]
    base = simulated(370, 1000)
    pairs = {
        "Ten times the hauls and fish": (base, simulated(3700, 1000)),
        "Ten times the replicates": (base, simulated(370, 10_000)),
    }
    with tempfile.TemporaryDirectory() as folder:
        repeat_years(download, 20, long := Path(folder, "years.zip"))
        job = ["--species", "cod", "--year", 2015, "--quarter", 1]
        pairs["A download of twenty years"] = (
            command("index", download, *job),
            command("index", long, *job),
        )
    rows = [
        (name, new.seconds / old.seconds, new.megabytes / old.megabytes, round(new.megabytes))
        for name, (old, new) in pairs.items()
    ]
    show(pd.DataFrame(rows, columns=["work", "times the time", "times the memory", "MB"]), 1)


if __name__ == "__main__":
    main()
