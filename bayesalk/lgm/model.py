"""What every model can do: show its PyMC graph, and fit by Laplace or by NUTS."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bayesalk._utils.parallel import Cluster
from bayesalk.errors import InputError, printable, warn
from bayesalk.inference.nuts import Options
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.fit import Fit
from bayesalk.lgm.overrides import require_agreement
from bayesalk.lgm.parts import Parts
from bayesalk.lgm.posterior import SLOW_COEFFICIENTS, Posterior, fit_part
from bayesalk.lgm.regression import Regression

if TYPE_CHECKING:
    import pymc as pm

FitT = TypeVar("FitT", bound=Fit)

MAX_DRAWS, MAX_VALUES = 200_000, 400_000_000
"""The most draws of all chains, and the most draws times coefficients, which take 3.2 GB."""
SLOW_ROWS = 10_000
"""With more observations than this in all parts together, a fit is shared among processes."""


class Model(Generic[FitT]):
    """A latent Gaussian model of one or more parts, ready to fit.

    Parameters
    ----------
    definition : Regression, or a list of them
        The data, terms, likelihood and priors. Several share no variable, and are fitted apart.

    Attributes
    ----------
    definition : Definition or Parts
    integrates : bool
        What `fit` takes for ``integrate`` by default.
    cluster : Cluster
        Where `fit` fits the parts by default.
    """

    fit_class: Callable[..., Any] = Fit
    integrates, cluster = True, Cluster()
    _graph: "pm.Model | None" = None
    _graph_is_of: object = None
    _as_built: Sequence[list[Any]] = ()

    def __init__(self, definition: Definition | Parts | Sequence[Definition]) -> None:
        self.definition: Any = Parts(definition) if isinstance(definition, Sequence) else definition

    @property
    def pymc_model(self) -> "pm.Model":
        """The `pymc.Model`, built when first asked for. Give PyMC's functions `Fit.trace` with it.

        The columns that the terms read are `pymc.Data`, so `pymc.set_data` predicts at other rows.
        `fit` then refuses until `rebuild_graph` is called.

        Both methods of `fit` honour an edit, such as an added `pymc.Potential`, or a model from
        `pymc.do` that is assigned here. The fit then lists what was edited. An edit that ties two
        parts together is refused.
        """
        return self.rebuild_graph() if (graph := self._own_graph()) is None else graph

    @pymc_model.setter
    def pymc_model(self, model: "pm.Model") -> None:
        self._graph, self._graph_is_of = model, self.definition

    def _own_graph(self) -> "pm.Model | None":
        """Return any graph there is, unless the model has been given another definition since."""
        return (
            None if self._graph is None or self._graph_is_of is not self.definition else self._graph
        )

    def rebuild_graph(self) -> "pm.Model":
        """Build `pymc_model` anew, which drops any edit and any new data, and return it."""
        with self.definition.build_graph() as graph:
            self.add_results()
        self.pymc_model = graph
        self._as_built = [own for _, own in self._fingerprints(graph)]
        return graph

    def add_results(self) -> None:
        """Add to the current PyMC model the results that need more than the definition."""

    def _fingerprints(self, joined: "pm.Model") -> list[tuple["pm.Model", list[Any]]]:
        from bayesalk.lgm.edits import fingerprint, require_same_data, separated

        parts = self.definition.graph_parts
        pairs = zip(separated(joined, parts), parts, strict=True)
        require_same_data(joined, parts)
        return [(graph, fingerprint(graph, part.graph_results)) for graph, part in pairs]

    def _edited_graphs(self) -> dict[int, "pm.Model"]:
        """Return the graph of each part that is not as it was built, by the part's position."""
        if (joined := self._own_graph()) is None:
            return {}
        built = dict(enumerate(self._as_built))
        return {
            number: graph
            for number, (graph, own) in enumerate(self._fingerprints(joined))
            if [*map(id, own)] != [*map(id, built.get(number, ()))]
        }

    @property
    def is_edited(self) -> bool:
        """Whether `pymc_model` has been changed or replaced."""
        try:
            return bool(self._edited_graphs())
        except InputError:
            return True

    def fit(
        self,
        method: str = "laplace",
        *,
        seed: int = 0,
        draws: int | None = None,
        chains: int = 4,
        skew_correction: bool = True,
        integrate: bool | None = None,
        tune: int = 250,
        target_accept: float = 0.9,
        sampler: str | None = None,
        progress: bool = True,
        scheduler: Any = None,
        workers: int | None = None,
    ) -> FitT:
        """Fit the model. A warning names each check that the fit fails.

        Parameters
        ----------
        method : {"laplace", "nuts"}, default "laplace"
            Laplace integrates the coefficients out, finds the hyperparameters' mode, and carries
            their uncertainty into the draws. NUTS samples the exact posterior.
        seed : int, default 0
        draws : int, optional
            Draws per chain: by default 250 for Laplace and 1000 for NUTS. All chains together may
            have 200,000 draws, and 400 million draws times coefficients.
        chains : int, default 4
            Laplace draws are not a Markov chain. They are only laid out as chains, for ArviZ.
        skew_correction : bool, default True
            Laplace only. It shifts the Gaussians, and resamples their draws by importance weights
            on the exact density. False gives the plain Gaussians at the mode.
        integrate : bool, optional
            Laplace only. True integrates over the hyperparameters at 24 points. False takes their
            posterior as normal on the log scale, which is nearly twice as fast. The default is
            True, but False for a catch model of 1,000 hauls or more, unless it is a
            formula on a mesh.
        tune : int, default 250
            NUTS only: tuning steps per chain. Few are needed, as Laplace supplies the scales.
        target_accept : float, default 0.9
            NUTS only. Raise it towards 1 against divergences.
        sampler : {"nutpie", "nutpie-graph", "pymc"}, optional
            NUTS only. The default is nutpie where it is installed, which samples an unedited
            regression without compiling it. The other two always compile and sample the graph.
        progress : bool, default True
            Show a progress bar for the fits that take more than seconds.
        scheduler, workers : optional
            Where the parts are fitted, as for `index_series`. That never changes the numbers.

        Returns
        -------
        Fit
            Of the model's own kind, such as an `ALKFit`.
        """
        definition, parts = self.definition, self.definition.parts
        draws = (250 if method == "laplace" else 1000) if draws is None else draws
        integrate = self.integrates if integrate is None else integrate
        options = Options(draws, chains, seed, tune, target_accept, sampler, progress, method)
        options = options._replace(skew_correction=skew_correction, integrate=integrate).checked()
        _require_possible(parts, options)
        is_default = scheduler is None and workers is None
        cluster = self.cluster if is_default else Cluster(scheduler, workers)
        is_slow = (method == "laplace" and len(parts) > 1) and (
            sum(len(part.observed) for part in parts) > SLOW_ROWS
            or min(part.size for part in parts) > SLOW_COEFFICIENTS
        )
        options = options._replace(progress=progress and not is_slow)
        is_joint = isinstance(definition, Parts)
        tasks = {n: (p, _seeded(p, options) if is_joint else options) for n, p in enumerate(parts)}
        # A graph cannot be sent to another process.
        with threadpool_limits(1):
            done = {n: fit_part(*tasks.pop(n), graph) for n, graph in self._edited_graphs().items()}
        label = f"Fitting {definition.title}" if progress else ""
        done |= zip(tasks, cluster.map(_fit_task, [*tasks.values()], is_slow, label), strict=True)
        return self._checked_fit([done[number] for number in range(len(parts))], seed, cluster)

    def fit_from(self, trace: Any) -> FitT:
        """Turn your own draws of `pymc_model` into a fit. A warning names each check that it fails.

        Chains are judged by R-hat, effective sample size and any divergences. Draws of an
        approximation have no chains, so their means and sds are compared with those of a Laplace
        fit instead.

        Parameters
        ----------
        trace : InferenceData, DataTree or Approximation
            The whole of what `pymc.sample` or `pymc.fit` returned, with every free variable. Of
            another fit, that is its ``trace`` and not its ``idata``.

        Returns
        -------
        Fit
            Of the model's own kind, with its indices, figures and file.

        Raises
        ------
        InputError
            If the draws are of other data or terms. Other priors are noticed too, where the sampler
            has recorded its log density.
        """
        from bayesalk.lgm.own_draws import OwnDraws

        parts, graph, edited = self.definition.graph_parts, self.pymc_model, self._edited_graphs()
        data = {name: values for part in parts for name, values in part.graph_data.values.items()}
        with threadpool_limits(1):
            draws = OwnDraws(trace, graph, data)
            done = [draws.posterior(part, edited.get(n)) for n, part in enumerate(parts)]
        return self._checked_fit(done, 0, self.cluster)

    def _checked_fit(self, done: Sequence[Posterior], seed: int, cluster: Cluster) -> FitT:
        definition, is_joint = self.definition, isinstance(self.definition, Parts)
        by_name = {p.observed_name: own for p, own in zip(definition.parts, done, strict=True)}
        fit = self.fit_of(Posterior.joined(by_name, seed) if is_joint else done[0])
        # A Dask client may have closed by the time of a refit, and cannot be pickled.
        fit.cluster = Cluster(workers=cluster.workers)
        for failed in fit.check().failed:
            warn(failed.message if is_joint else f"{definition.title}: {failed.message}")
        for message in self.cautions():
            warn(message)
        return fit

    def fit_of(self, posterior: Posterior) -> FitT:
        """Return the fit that holds some draws of this model."""
        fit: FitT = self.fit_class(self.definition, posterior)
        return fit

    def cautions(self) -> Iterable[str]:
        """Return what every fit warns of, whatever its draws."""
        return ()

    def describe(self) -> list[str]:
        """Return the lines that a printed model has."""
        parts = (part for part in self.definition.parts if isinstance(part, Regression))
        return ["Latent Gaussian model", *(line for part in parts for line in part.describe())]

    def fit_notes(self) -> list[str]:
        """Return what a reader of the printed model should know before fitting it."""
        notes = {
            "Only NUTS can fit this model.": not self.definition.is_linear,
            "pymc_model has been edited, and a fit follows the edit.": self.is_edited,
        }
        return [note for note, applies in notes.items() if applies]

    def __repr__(self) -> str:
        return printable("\n  ".join([*self.describe(), *self.fit_notes()]))


def _require_possible(parts: Sequence[Definition], options: Options) -> None:
    if options.method == "laplace" and not all(part.is_linear for part in parts):
        raise InputError(
            "The model multiplies two terms, so it is not linear in its coefficients and only "
            "NUTS can fit it. Use method='nuts', or --method nuts."
        )
    size, chains = sum(part.size for part in parts), int(options.chains)
    if (total := int(options.draws) * chains) > (most := min(MAX_DRAWS, MAX_VALUES // size)):
        raise InputError(
            f"{total:,} draws of {size:,} coefficients are too many: a fit holds at most "
            f"{MAX_DRAWS:,} draws, and {MAX_VALUES:,} draws times coefficients. Give draws and "
            f"chains whose product is at most {most:,}, or fit fewer responses or a coarser field."
        )
    for part in parts:
        require_agreement(part)


def _seeded(part: Definition, options: Options) -> Options:
    """Give a part a seed that depends on its name, and on nothing else in the model."""
    rng = np.random.default_rng([options.seed, zlib.crc32(part.observed_name.encode())])
    return options._replace(seed=int(rng.integers(2**31)))


def _fit_task(task: tuple[Definition, Options]) -> Posterior:
    return fit_part(*task)
