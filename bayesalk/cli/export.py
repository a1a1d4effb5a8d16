"""The options that write an index for an assessment program, and the index by length."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import bayesalk as ba
from bayesalk._utils.overwrite import FOLDER, require_outputs
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, file, only, option
from bayesalk.cli.options import CSV, Measure, Surveys, Uncertainty
from bayesalk.errors import InputError, require_choice, require_count, require_number


@dataclass(frozen=True)
class Export(Group):
    """The files for an assessment program."""

    panel = "Export"

    export: str | None = option("Write the input of sam, ss3, wham, spict or taf.", "FORMAT")
    export_to: str = option(
        "The folder for those files.", "FOLDER", "export", writes=file, content=FOLDER
    )
    export_years: str | None = option(
        "The first and last year to write. For WHAM, those of the model.", "1990:2024"
    )
    skip_years: str | None = option("Write these years as missing.", "2020,2021")
    timing: float | None = option(
        "When the survey runs, as a fraction of the year. By default, mid-quarter.", "X"
    )
    export_quantity: str | None = option(
        "What a table of hauls counts: numbers, biomass or ssb.", "NAME"
    )
    fleet: str | None = option("Stock Synthesis's number of the first fleet, or of each.", "3,4")
    sexes: int | None = option("The sexes of the Stock Synthesis model: 1 or 2.", "N")
    population_bin: float | None = option(
        "The width of Stock Synthesis's population bins, if finer than the data's.", "CM"
    )

    @cached_property
    def options(self) -> dict[str, Any]:
        """The keyword arguments of `write_index`."""
        return {
            "years": parse.span("export-years", self.export_years),
            "skip_years": parse.whole_numbers("skip-years", self.skip_years),
            "quantity": self.export_quantity,
            "fleet": parse.whole_numbers("fleet", self.fleet) or None,
            **self.given("timing", "sexes", "population_bin"),
        }

    def check(self, inputs: list[str], quantity: str | None, replicates: int) -> None:
        """Refuse, before any long work, what cannot be written. A table has no `quantity`."""
        from bayesalk.assessment.formats import FORMATS
        from bayesalk.index.quantity import NOUNS

        if self.export is None:
            self.refuse("without --export")
            return
        require_choice("format", self.export, FORMATS)
        for number in self.options["fleet"] or ():
            require_count("--fleet", number, 1)
        if self.export != "ss3":
            self.refuse(f"on the format {self.export}", "fleet", "sexes", "population_bin")
        elif self.fleet is None:
            raise InputError("Stock Synthesis numbers its fleets. Give this one's with --fleet.")
        if self.sexes is not None:
            require_count("--sexes", self.sexes, 1, 2)
        if self.timing is not None and not 0 <= self.timing < 1:
            raise InputError("Give --timing as a fraction of the year, from 0 to under 1.")
        if self.population_bin is not None:
            require_number("--population-bin", self.population_bin, above=True)
        if quantity:
            self.refuse("on surveys, whose --quantity is known", "export_quantity")
        elif self.export_quantity:
            require_choice("--export-quantity", self.export_quantity, NOUNS)
        elif self.export in ("ss3", "wham"):
            raise InputError(
                "Say what the table counts, with --export-quantity numbers or biomass."
            )
        if self.export == "spict" and (quantity or self.export_quantity) not in (None, "biomass"):
            raise InputError("SPiCT takes an index of biomass. Add --quantity biomass.")
        if not replicates and self.export in ("ss3", "wham", "spict"):
            raise InputError(f"The format {self.export} needs errors. Leave out --replicates 0.")
        folder = Path(self.export_to)
        if folder.is_dir():
            own = ("survey.dat", "ss3.dat", "wham.csv", "spict.csv")
            require_outputs([("--export", folder / name, None) for name in own], inputs)
        elif folder.exists() or not folder.parent.is_dir():
            raise InputError(f"{folder}: cannot be made a folder. Choose another --export-to.")

    def write(self, out: Console, indices: Any, **more: Any) -> None:
        """Write the files, if any were asked for, and name them."""
        if self.export:
            files = ba.write_index(indices, self.export_to, self.export, **self.options, **more)
            out.say("Written", ", ".join(map(str, files)))


def lengths(
    out: Console,
    data: Surveys,
    measure: Measure,
    export: Export,
    errors: Uncertainty = only("bootstrap", "interval", "replicates", "seed"),
    bins: str = option(
        "The bins' lower edges in cm, as a list or as FIRST:LAST:WIDTH.", "20,35|10:90:5", ...
    ),
    ages: str | None = option(
        "Also give Stock Synthesis the ages at length, from this youngest age to this plus group.",
        "1:6",
    ),
    from_length: float | None = option(
        "Leave out the groups below this edge, as for the exploitable biomass.", "CM"
    ),
    to_length: float | None = option("Leave out the groups from this edge on.", "CM"),
    csv: str | None = CSV,
) -> None:
    """Print the index by length group, which needs no ages."""
    from bayesalk.index.abundance import check_options
    from bayesalk.index.lengths import LengthGroups
    from bayesalk.io.regions import read_regions

    check_options(errors.bootstrap, errors.replicates, errors.interval, errors.seed)
    edges, quantity = LengthGroups.of(parse.edges("bins", bins)).edges, measure.checked()
    export.check(data.files, quantity.name, errors.replicates)
    if quantity.name == "numbers":
        measure.refuse("on numbers", "length_weight")
    if ages is not None and export.export != "ss3":
        raise InputError("--ages has no effect without --export ss3. Leave it out.")
    options = {name: value for name, value in vars(quantity).items() if name != "name"}
    options |= errors.given("bootstrap", "interval", "replicates", "seed")
    options["regions"] = None if measure.regions is None else read_regions(measure.regions)
    options["ages"] = parse.ages(ages)
    surveys = data.read_all(out)

    def index_of(name: str) -> "ba.Index":
        whole = ba.length_index(surveys, edges, quantity=name, **options)
        return whole.part(lengths=(from_length, to_length))

    index = index_of(quantity.name)
    # Stock Synthesis takes lengths in numbers, whatever the total is of.
    needs_numbers = export.export == "ss3" and quantity.name != "numbers"
    has_lengths = index.summary()["length"].nunique() > 1
    export.write(
        out, index, compositions=index_of("numbers") if needs_numbers and has_lengths else None
    )
    out.deliver(index, [index.summary()], csv)
