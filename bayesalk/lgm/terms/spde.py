r"""The Matérn field of smoothness 1 on a mesh, by its SPDE (Lindgren, Rue and Lindström 2011).

With lumped mass $C$, stiffness $G$ and $\kappa = \sqrt 8 / \text{range}$, the values at the
vertices have the precision

$$Q = \frac{(\kappa^2 C + G) \, C^{-1} (\kappa^2 C + G)}{4 \pi \kappa^2 \sigma^2},$$

which is their equation 10. Under anisotropy, $G$ integrates $\nabla \phi_i^T H \nabla \phi_j$.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, counted, warn
from bayesalk.inference.banded import Banded, Diagonalised
from bayesalk.lgm.priors import LogNormal, Prior
from bayesalk.lgm.structures import Structure
from bayesalk.lgm.terms.base import Term
from bayesalk.spatial.elements import finite_elements, interpolation
from bayesalk.spatial.mesh import Mesh

STRETCH = LogNormal(median=1, log_sd=0.7)
"""It gives a ratio of over 4 between two directions' ranges a probability of 5%."""
ON_THE_EDGE_KM = 0.01
MOST_KEPT_PLACES = 50_000
MOST_DIAGONALISED = 800
"""With more vertices, a band is faster to solve by than dense eigenvectors are."""


@lru_cache(maxsize=4)
def _spectrum(mesh: Mesh) -> tuple[Floats, Floats, Floats]:
    """Return the eigenvalues and vectors of G between two inverse roots of C, and C's root."""
    mass, (xx, _, yy) = finite_elements(mesh.vertices, mesh.triangles)
    rooted = np.sqrt(mass)
    values, vectors = np.linalg.eigh((xx + yy).toarray() / np.outer(rooted, rooted))
    return values.clip(0), vectors, rooted


class SPDE(Structure):
    """The structure of a field of sd 1.

    Two stretches give the matrix H, whose determinant is 1. Where the other is 1, each is a ratio
    of ranges: east-west over north-south, and northeast-southwest over northwest-southeast.
    """

    def __init__(self, mesh: Mesh, range_name: str, range_km: Prior, stretch_name: str) -> None:
        self.mesh, self.size, self._range = mesh, len(mesh.vertices), range_name
        self._stretches = [f"{stretch_name}_east", f"{stretch_name}_northeast"] * bool(stretch_name)
        self.priors = {range_name: range_km, **dict.fromkeys(self._stretches, STRETCH)}

    @property
    def identity(self) -> Hashable:
        """See `Structure.identity`."""
        return id(self.mesh), *self.priors

    def matrices(self) -> Sequence[Any]:
        """See `Structure.matrices`."""
        mass, (xx, xy, yy) = finite_elements(self.mesh.vertices, self.mesh.triangles)
        parts = [xx + yy, xx - yy, xy] if self._stretches else [xx + yy]
        rooted = sparse.diags_array((4 * np.pi * mass) ** -0.5)
        return [rooted @ each for each in (sparse.diags_array(mass), *parts)]

    def at(self, hyper: Mapping[str, Any]) -> Banded:
        """See `Structure.at`. Without anisotropy, the eigenvectors do not depend on the range."""
        matrix = super().at(hyper)
        if self._stretches or self.size > MOST_DIAGONALISED:
            return matrix
        (values, vectors, rooted), kappa = _spectrum(self.mesh), np.sqrt(8) / hyper[self._range]
        kappa = np.expand_dims(kappa, -1)
        weights = rooted / np.sqrt(4 * np.pi)
        return Diagonalised(self.pattern, matrix.entries, vectors, kappa + values / kappa, weights)

    def weights(self, hyper: Mapping[str, Any]) -> Sequence[Any]:
        """See `Structure.weights`."""
        kappa = np.sqrt(8) / hyper[self._range]
        shears = [(hyper[name] - 1 / hyper[name]) / 2 for name in self._stretches]
        mean = (1 + sum(each**2 for each in shears)) ** 0.5
        return [kappa, *(each / kappa for each in (mean, *shears))]


class MeshField(Term):
    """A Matérn field with a coefficient at each vertex of a mesh.

    Parameters
    ----------
    name : str
    mesh : Mesh
    sd, range_km : Prior
        The priors of the hyperparameters, which are the name with ``_sd`` and with ``_range_km``.
        The range is the distance at which the correlation has fallen to 0.14.
    range_name : str, optional
        Another field's range, to share that and its anisotropy.
    anisotropy : bool, default False
        Let the range differ by direction. It is then the geometric mean over the two main axes.
    stretch_name : str, optional
        The start of the names of another field's stretches, to share its anisotropy alone.
    reach_km : float, default 0
        A place so far outside the mesh takes the field at its edge, with a warning.
    """

    columns = ("lat", "lon")

    def __init__(
        self,
        name: str,
        mesh: Mesh,
        sd: Prior,
        range_km: Prior,
        *,
        range_name: str = "",
        anisotropy: bool = False,
        stretch_name: str = "",
        reach_km: float = 0,
    ) -> None:
        self._reach_km = max(reach_km, ON_THE_EDGE_KM)
        self.name, self.mesh, self.range_name = name, mesh, range_name or f"{name}_range_km"
        self.labels, self.dimension = range(len(mesh.vertices)), "vertex"
        stretch_name = stretch_name or f"{self.range_name.removesuffix('_range_km')}_stretch"
        self.structure = SPDE(mesh, self.range_name, range_km, stretch_name if anisotropy else "")
        self.priors = {f"{name}_sd": sd, **self.structure.priors}
        self.description = (
            f"{'anisotropic ' * bool(anisotropy)}Matérn of smoothness 1, "
            f"by SPDE on a mesh of {len(self.labels):,} vertices"
        )

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper[f"{self.name}_sd"]

    def basis(self, rows: pd.DataFrame) -> sparse.csr_array:
        """See `Term.basis`. A place weights the three corners of its triangle."""
        places = np.column_stack([rows[name].to_numpy(float) for name in ("lat", "lon")])
        located = _located if len(places) <= MOST_KEPT_PLACES else _located.__wrapped__
        weights, outside = located(self.mesh, places.tobytes())
        if count := int((outside > ON_THE_EDGE_KM).sum()):
            lat, lon = rows[["lat", "lon"]].iloc[outside.argmax()]
            fact = (
                f"The position lat {lat:g}, lon {lon:g} lies {outside.max():,.1f} km outside the "
                f"mesh ({counted(count, 'position')} in all)"
            )
            remedy = "make a mesh that covers it, by giving Mesh.around these places too."
            if outside.max() > self._reach_km:
                raise InputError(
                    f"{fact}, where the field is not defined. Check the position, and that the "
                    f"mesh's vertices are km of its crs. Or {remedy}"
                )
            warn(f"{fact}, and takes the field at its edge. Check the position, or {remedy}")
        return weights.copy()


@lru_cache(maxsize=16)
def _located(mesh: Mesh, places: bytes) -> tuple[sparse.csr_array, Floats]:
    """Return `interpolation`, which all fields of all parts ask for at the same places."""
    km = mesh.km(pd.DataFrame(np.frombuffer(places).reshape(-1, 2), columns=["lat", "lon"]))
    if not np.isfinite(km).all():
        raise InputError(f"Some positions lie beyond the mesh's crs {mesh.crs}. Check both.")
    return interpolation(mesh.vertices, mesh.triangles, km)


def spde_field(name: str, mesh: Mesh, places: pd.DataFrame, sd: Any, range_km: Any) -> Any:
    """Add a Matérn field of smoothness 1 to the current PyMC model, and return it at some places.

    It is the field of ``field()`` on a mesh (Lindgren, Rue and Lindström 2011, equation 10).

    Parameters
    ----------
    name : str
        The deterministic that holds the field at the vertices. The free variable has ``_z`` after
        that name, and their dimension has ``_vertex``.
    mesh : Mesh
    places : DataFrame
        With ``lat`` and ``lon`` in degrees, inside the mesh.
    sd, range_km : float or scalar variable of the model
        The range is the distance at which the correlation has fallen to 0.14.

    Returns
    -------
    TensorVariable
        A value for each row of `places`.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=1, hauls=60).hauls
    >>> with pm.Model() as model:
    ...     sd = pm.Exponential("sd", 1)
    ...     field = ba.spde_field("field", ba.Mesh.around(hauls, cutoff_km=80), hauls, sd, 300)
    >>> list(model.named_vars)
    ['sd', 'field_z', 'field']
    """
    import pymc as pm
    import pytensor.tensor as pt

    from bayesalk.lgm.graph_terms import add_coefficients, arrays_at, effect

    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh is a {type(mesh).__name__}. Give a Mesh, as from Mesh.around.")
    if not isinstance(places, pd.DataFrame) or not {"lat", "lon"} <= {*places}:
        raise InputError("Give places as a DataFrame with the columns lat and lon.")
    hyper = {}
    for own, given in (("sd", sd), ("range_km", range_km)):
        value = hyper[f"{name}_{own}"] = pt.as_tensor(given).astype("float64")
        if value.ndim or (isinstance(given, Real) and not 0 < float(given) < np.inf):
            raise InputError(f"{own} is {given}. Give a positive number, or a scalar variable.")
    # The term's priors go unused, since the user's model has the hyperparameters.
    term, dims = MeshField(name, mesh, STRETCH, STRETCH), (f"{name}_vertex",)
    arrays = arrays_at(term, places, 1)
    pm.modelcontext(None).add_coord(*dims, term.labels)
    values = add_coefficients(term, hyper, (len(term.labels),), {name: dims, f"{name}_z": dims})
    return effect(term, hyper, values, 1, arrays)[0]
