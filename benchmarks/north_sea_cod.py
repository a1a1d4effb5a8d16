"""North Sea cod in both quarters and three substocks, from the downloads to SAM's files."""

import tempfile
from pathlib import Path

import pandas as pd
from common import command, parser, show

import bayesalk as ba

FORMULA = (
    "0 + C(year):C(quarter) + s(log(depth), missing='mean') + s(time_of_day, period=24)"
    " + (1 | ship) + offset(log(duration))"
    " + field() + field(quarter) + field(year, process='ar1')"
)
SUBSTOCKS = Path(__file__).with_name("substocks.toml")
SPAN = 3


def rise(table: pd.DataFrame) -> pd.Series:
    """Return the mean index of the last years over that of the first, by region and age."""
    wide = table.pivot(index="year", columns=["region", "age"], values="index")
    return wide.tail(SPAN).mean() / wide.head(SPAN).mean()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--mesh", type=int, default=100)
    arguments.add_argument("--out", type=Path, help="a new folder, by default a temporary one")
    args = arguments.parse_args()
    args.out = args.out or Path(tempfile.mkdtemp())
    args.out.mkdir(exist_ok=True)
    words = ["index", *args.files, "--species", "cod", "--family", "delta-gamma"]
    words += ["--formula", FORMULA, "--mesh", args.mesh, "--absent-below", 0.05]
    words += ["--at", "time_of_day=12", "--regions", SUBSTOCKS]
    cost = command(*words, "--sam", args.out / "survey.dat", "--keep", args.out / "fit")
    print(f"{cost.seconds:.0f} s and {cost.megabytes:.0f} MB. The files are in {args.out}.")
    print(*ba.read_fleets(args.out / "survey.dat"), sep="\n")
    fit = ba.load_fit(next((args.out / "fit").glob("*.nc")))
    for quarter in (1, 3):
        index = fit.index(at={"quarter": quarter, "time_of_day": 12}, regions=SUBSTOCKS)
        model, design = index.summary(), index.design_based()
        both = model.assign(design=design["index"]).groupby(["region", "age"])[["index", "design"]]
        table = pd.DataFrame({"rise": rise(model), "rise by design": rise(design)})
        table["level"] = both.mean().eval("index / design")
        print(f"Quarter {quarter}")
        show(table.reset_index(), 2)
        ba.plots.model_and_design(index).figure.savefig(args.out / f"Q{quarter}.png")


if __name__ == "__main__":
    main()
