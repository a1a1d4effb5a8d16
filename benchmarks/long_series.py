"""How the time and memory of a fit with a spatiotemporal field grow with its size."""

from itertools import product

import pandas as pd
from common import parser, python, show

FORMULA = "age1 ~ 0 + C(year) + field() + field(year, process={!r})"


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("--years", type=int, nargs="+", default=[20, 40])
    arguments.add_argument("--vertices", type=int, nargs="+", default=[500])
    arguments.add_argument("--process", default="ar1")
    arguments.add_argument("--family", default="tweedie")
    args, rows = arguments.parse_args(), []
    formula = FORMULA.format(args.process)
    for years, vertices in product(args.years, args.vertices):
        cost = python(
            f"hauls = ba.simulate_series(years={years}, hauls=300, ages=1).hauls",
            f"ba.CatchModel(hauls, formula={formula!r}, family={args.family!r}, "
            f"mesh={vertices}, workers=1).fit().index()",
            runs=1,
        )
        rows.append((years, vertices, cost.seconds, round(cost.megabytes)))
    show(pd.DataFrame(rows, columns=["years", "vertices", "seconds", "MB"]), 1)


if __name__ == "__main__":
    main()
