"""Run benchmarks on a folder of real data, laid out as docs/validation.md says."""

import subprocess
import sys
from pathlib import Path

from common import parser


def commands(folder: Path) -> dict[str, list[object]]:
    """Return each script's arguments."""
    data = folder / "data"
    years = [data / "datras" / f"NS-IBTS_{year}.zip" for year in (2015, 2016, 2017)]
    optional = {
        "--series": data / "datras" / "NS-IBTS_2004-2014_cod.zip",
        "--stock": data / "north-sea-cod",
        "--folds": data / "age-samples",
    }

    def present(*options: str) -> list[object]:
        return [word for o in options if optional[o].exists() for word in (o, optional[o])]

    return {
        "speed": [years[0], *present("--series", "--stock"), "--later", *years[1:]],
        "batch": [*years],
        "scaling": years[:1],
        "long_series": [],
        "all_species": [*years],
        "nuts": [*years, "--catch", data],
        "plain_sample": years[1:2],
        "held_out": [*years, *present("--folds")],
        "shared_key": [*years, *sorted(data.glob("datras/NS-IBTS_2004-2014_*.zip"))],
        "published": [*years, "--published", folder / "expected"],
        "interval_coverage": [],
        "real_coverage": [*years, *present("--series")[1:]],
        "calibration": [],
        "effort_truth": [],
        "planning": sorted(data.glob("datras/NS-IBTS_*.zip")),
        "catch_skill": [*years, *sorted((data / "datras").glob("*_2004-2014_*.zip"))],
        "ages_together": [*years, *sorted((data / "datras").glob("*_2004-2014_*.zip"))],
        "pollock": [folder],
        "catch_checks": [folder],
        "official": [folder, "--unit", years[0], "--retrospective", "--sensitivity"],
        "north_sea_cod": [*years, *present("--series")[1:]],
        "biology": [*years],
    }


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("scripts", nargs="+", choices=commands(Path()))
    args = arguments.parse_args()
    for name in args.scripts:
        print(f"## {name}\n", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        command = [sys.executable, script, *commands(args.folder)[name]]
        if subprocess.run(list(map(str, command))).returncode:
            sys.exit(f"{script.name} failed.")


if __name__ == "__main__":
    main()
