"""How the time and memory of a fit with an AR(1) field grow with the years."""

import pandas as pd
from common import parser, python, show

FORMULA = "age1 ~ 0 + C(year) + field() + field(year, process='ar1')"


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("--years", type=int, nargs="+", default=[20, 40])
    arguments.add_argument("--vertices", type=int, default=500)
    arguments.add_argument("--family", default="tweedie")
    args, rows = arguments.parse_args(), []
    for years in args.years:
        cost = python(
            f"hauls = ba.simulate_series(years={years}, hauls=300, ages=1).hauls",
            f"ba.CatchModel(hauls, formula={FORMULA!r}, family={args.family!r}, "
            f"mesh={args.vertices}, workers=1).fit().index()",
            runs=1,
        )
        rows.append((years, args.vertices, cost.seconds, round(cost.megabytes)))
    show(pd.DataFrame(rows, columns=["years", "vertices", "seconds", "MB"]), 1)


if __name__ == "__main__":
    main()
