"""Readers that take an export as each program would, and stop where it would."""

from types import SimpleNamespace

import numpy as np
import pandas as pd


def read_ss3(path, fleets, sexes):
    """Read the blocks as one stream of numbers, which only the model's header gives a shape."""
    lines = path.read_text("utf-8").splitlines()
    stream = [float(word) for line in lines for word in line.split("#")[0].split()]

    def take(count):
        assert len(stream) >= count
        return [stream.pop(0) for _ in range(count)]

    def rows(names, values=0):
        found = []
        while (row := take(len(names) + values))[0] != -9999:
            found.append(dict(zip(names, row, strict=False), values=np.array(row[len(names) :])))
        table = pd.DataFrame(found)
        assert table["month"].between(1, 12.99).all()
        if values:
            assert (table["nsamp"] > 0).all()
            assert all(own.sum() > 0 and own.min() >= 0 for own in table["values"])
            assert set(table["sex"]) <= ({0, 1} if sexes == 1 else {0, 1, 2, 3})
            assert (table["partition"] == 0).all()
        return table

    data = SimpleNamespace(settings=[take(4) for _ in range(fleets)])
    start = ["year", "month", "fleet"]
    data.index = rows([*start, "value", "se"])
    assert (data.index[["value", "se"]] > 0).all(axis=None)
    assert not data.index.duplicated(["year", "fleet"]).any()
    start += ["sex", "partition"]
    if any(line.startswith("# LENGTHS") for line in lines):
        data.length_bins = take(int(take(1)[0]))
        data.lengths = rows([*start, "nsamp"], sexes * len(data.length_bins))
    if stream:
        data.age_bins = take(int(take(1)[0]))
        [data.method] = take(1)
        data.ages = rows([*start, "ageing", "low", "high", "nsamp"], sexes * len(data.age_bins))
    assert not stream
    return data


def covered(row, population):
    """Return the population bins that a conditional row stands for, under method 3."""
    first = 0 if row.low <= 0 else population.index(row.low)
    last = len(population) - 1 if row.high <= 0 else population.index(row.high)
    return population[first : last + 1]


def read_wham(path):
    """Return what WHAM would fit: by index and year, the total, its log sd, and the ages."""
    table = pd.read_csv(path).set_index(["index_name", "year"])
    assert not table.isna().any(axis=None)
    years = table.index.unique("year")
    assert list(years) == list(range(years[0], years[-1] + 1))
    assert len(table) == len(years) * len(table.index.unique("index_name"))
    used, aged = table["use_indices"] == 1, table["use_index_paa"] == 1
    shares = table.filter(regex=r"^age\d+$")[aged]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    return SimpleNamespace(
        total=table["agg_indices"][used],
        log_sd=np.sqrt(np.log(1 + table["agg_index_cv"].replace(0, 100) ** 2))[used],
        shares=shares,
        size=table["index_Neff"][aged],
        units=table["units_indices"].map({1: "biomass", 2: "numbers"}),
        share_units=table["units_index_paa"].map({1: "biomass", 2: "numbers"}),
        timing=table["fracyr_indices"],
    )


def read_taf(path):
    """Read a table that has no quotes, comments or byte-order mark, by cutting at its commas."""
    text = path.read_bytes().decode("utf-8")
    assert not set(text) & set('"#\ufeff')
    assert path.name.count(".") == 1
    names, *rows = (line.split(",") for line in text.splitlines())
    assert all(names)
    assert len(set(names)) == len(names)
    values = [[np.nan if cell == "NA" else float(cell) for cell in row[1:]] for row in rows]
    return pd.DataFrame(values, pd.Index([row[0] for row in rows], name=names[0]), names[1:])


def read_fl_indices(path):
    """Read a survey file by counting its lines, with NA alone as missing."""
    lines = iter(path.read_text("utf-8").splitlines()[1:])
    fleets = {}
    for _ in range(int(next(lines)) - 100):
        name = next(lines).split("#")[0]
        years, codes, ages = ([*map(float, next(lines).split())] for _ in range(3))
        years, ages = (range(int(first), int(last) + 1) for first, last in (years, ages))
        rows = np.array([next(lines).replace("NA", "nan").split() for _ in years], float)
        assert name not in fleets
        fleets[name] = pd.DataFrame(rows[:, 1:] / rows[:, :1], years, ages), codes[2:]
    return fleets
