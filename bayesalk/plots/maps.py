"""Maps of the catch, of a mesh and of a fitted key."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize

from bayesalk._utils.arrays import Floats
from bayesalk.data.ages import label_of
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, holding_warnings, require_number
from bayesalk.io.sheets import read_table
from bayesalk.keys.base import Key
from bayesalk.keys.model.fit import ALKFit, KeyAtMean
from bayesalk.keys.named import as_key
from bayesalk.plots import style
from bayesalk.plots.chart import Frame, chart, coast
from bayesalk.plots.keys import period_columns
from bayesalk.spatial.elements import interpolation
from bayesalk.spatial.geography import distances_km
from bayesalk.spatial.mesh import Mesh

CELLS, REACH_KM, DRAWS, LARGEST_DOT = 70, 60, 200, 400
FIELDS = ("field", "quarter_field", "year_field", "yearly_field", "cohort_field")


def catch_map(
    survey: Survey,
    key: Key | str | None = None,
    age: int | str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Map each haul's catch per unit effort, as the area of a circle.

    Parameters
    ----------
    survey : Survey
    key, age : optional
        Show one age, by that key. By default, all fish.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    catch, colour, what = survey.cpue.sum(axis=1), style.INK, "catch"
    if (key is None) != (age is None):
        raise InputError("Give both key and age, or neither.")
    if key is not None and age is not None:
        applied = as_key(key).apply(survey)
        label = label_of(age, applied.ages.labels)
        catch, colour = applied.cpue[:, applied.ages.labels.index(label)], style.colour(label)
        what = f"catch at age {label}"
    ax, frame = chart(survey, f"{survey.title}: {what} by haul", ax)
    lon, lat = frame.longitudes(survey.hauls["lon"]), survey.hauls["lat"].to_numpy()
    scale = LARGEST_DOT / (catch.max() or 1)
    dots: dict[str, Any] = {"color": colour, "alpha": 0.5, "lw": 0.6, "zorder": 4}
    ax.scatter(lon[catch > 0], lat[catch > 0], scale * catch[catch > 0] + 1, **dots)
    zeros = lon[catch == 0], lat[catch == 0]
    ax.plot(*zeros, "x", color="#888888", ms=3, mew=0.6, zorder=4, label="0")
    for value in float(f"{catch.max():.1g}") * np.array([0.01, 0.1, 1]) if catch.any() else ():
        ax.scatter([], [], scale * value + 1, label=f"{value:,.10g}", **dots)
    style.legend(ax, style.plain(f"Fish per\n{survey.effort_unit}"), labelspacing=1.3)
    return ax


def mesh(mesh: Mesh, hauls: pd.DataFrame | Survey | None = None, *, ax: Axes | None = None) -> Axes:
    """Map a mesh's triangles, with the hauls over them. A haul outside the mesh has a cross.

    Parameters
    ----------
    mesh : Mesh
    hauls : DataFrame or Survey, optional
        With ``lat`` and ``lon``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"Got a {type(mesh).__name__}. Give a ba.Mesh, as from Mesh.around.")
    lat, lon = mesh.degrees(mesh.vertices)
    corners, title = pd.DataFrame({"lat": lat, "lon": lon}), repr(mesh)
    places = corners[:0]
    if hauls is not None:
        table = hauls.hauls if isinstance(hauls, Survey) else hauls
        places = read_table(table, "hauls", ["lat", "lon"])[["lat", "lon"]].dropna()
        title += f"\nAmong the hauls, a side is {mesh.spacing_km(places):.3g} km"
    frame = Frame.of_places(pd.concat([corners, places]))
    ax = coast(frame, title, ax)
    ax.triplot(frame.longitudes(lon), lat, mesh.triangles, color="#666666", lw=0.4, zorder=4)
    if len(places):
        is_outside = interpolation(mesh.vertices, mesh.triangles, mesh.km(places))[1] > 1e-3
        looks = {False: (".", style.colour(1), ""), True: ("x", style.ALERT, " outside")}
        for outside, own in places.groupby(is_outside):
            marker, colour, where = looks[bool(outside)]
            x, label = frame.longitudes(own["lon"]), counted(len(own), "haul") + where
            ax.plot(x, own["lat"], marker, color=colour, ms=3 + 2 * outside, zorder=5, label=label)
        style.legend(ax)
    return ax


def age_map(
    survey: Survey,
    fit: ALKFit,
    age: int | str,
    length: float,
    *,
    uncertainty: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Map the probability of an age at a length, at a new haul within 60 km of a real one.

    Parameters
    ----------
    survey : Survey
    fit : ALKFit
        Any covariates are held at their mean.
    age : int or str
    length : float
        In cm.
    uncertainty : bool, default False
        Map the posterior sd, which includes the variation between hauls, instead of the mean.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    label = label_of(age, _checked(fit).ages.labels)
    require_number("length", length)
    ax, frame = chart(survey, f"{survey.title}: age {label} among fish of {length:g} cm", ax)
    cells, shown = _grid(survey, fit, frame)
    with holding_warnings():
        # One new haul's effect serves every cell, which keeps Monte Carlo noise out of the map.
        rows, thin = cells[shown].assign(length=length, haul="a new haul"), _thinned(fit)
        rows = rows.assign(**period_columns(survey, fit))
        key = KeyAtMean(thin, (*fit.spec.covariate_columns, *fit.definition.readers))
        draws = key.predict_draws(rows).sel(age=label).to_numpy()[0]
    if uncertainty:
        label, norm = "Posterior sd of the probability", Normalize(0)
        return _fill(ax, cells, shown, draws.std(axis=0), label, "magma_r", norm)
    return _fill(ax, cells, shown, draws.mean(axis=0), "Probability", "viridis", Normalize(0, 1))


def field_map(survey: Survey, fit: ALKFit, age: int | str, *, ax: Axes | None = None) -> Axes:
    """Map the posterior mean of an age's spatial field, within 60 km of a haul.

    Parameters
    ----------
    survey : Survey
    fit : ALKFit
        For a key that several surveys share, the map is of all its fields together in this survey.
    age : int or str
        One of the model's stages. Where its field is high, a fish of a given length is more
        likely to have this age than a greater one.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    definition, label = _checked(fit).definition, label_of(age, fit.ages.labels)
    fields, stages = (
        [term for term in definition.terms if term.name in FIELDS],
        definition.link.stages,
    )
    if not fields or label not in stages:
        remedy = f"Choose from: {', '.join(stages)}." if fields else "Fit one that has."
        raise InputError(f"The key {fit.spec.name!r} has no field for age {label}. {remedy}")
    ax, frame = chart(survey, f"{survey.title}: spatial field of age {label}", ax)
    cells, shown = _grid(survey, fit, frame)
    with holding_warnings():
        rows = definition.placed(cells[shown].assign(haul="", **period_columns(survey, fit)))
        effect = definition.linear_predictor(_thinned(fit).posterior.variables, rows, fields)
    mean = effect[list(stages).index(label)].mean(axis=1)
    name = f"Effect on the log odds of age {label}"
    return _fill(ax, cells, shown, mean, name, "RdBu_r", CenteredNorm())


def _checked(fit: ALKFit) -> ALKFit:
    if not isinstance(fit, ALKFit):
        raise InputError("Only a model key can be mapped. Give the result of ALKModel(...).fit().")
    return fit


def _thinned(fit: ALKFit) -> ALKFit:
    return ALKFit(fit.definition, fit.posterior.thinned(DRAWS))


def _grid(survey: Survey, fit: ALKFit, frame: Frame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return cells over the frame, and which are near a haul and within the field's domain."""
    lon, lat = np.meshgrid(np.linspace(*frame[:2], CELLS), np.linspace(*frame[2:], CELLS))
    cells = pd.DataFrame(
        {"lat": lat.ravel(), "lon": (lon.ravel() + 180) % 360 - 180, "x": lon.ravel()}
    )
    hauls = survey.hauls[["lat", "lon"]].dropna().to_numpy()
    shown = distances_km(cells[["lat", "lon"]].to_numpy(), hauls).min(axis=1) < REACH_KM
    return cells, shown & fit.definition.covers(cells)


def _fill(
    ax: Axes,
    cells: pd.DataFrame,
    shown: np.ndarray,
    values: Floats,
    label: str,
    colours: str,
    norm: Normalize,
) -> Axes:
    grid = np.full(len(cells), np.nan)
    grid[shown] = values
    x, y, z = (np.reshape(each, (CELLS, CELLS)) for each in (cells["x"], cells["lat"], grid))
    filled = ax.pcolormesh(x, y, z, cmap=colours, norm=norm, zorder=1, rasterized=True)
    ax.figure.colorbar(filled, cax=ax.inset_axes((1.04, 0.1, 0.04, 0.8)), label=label)
    return ax
