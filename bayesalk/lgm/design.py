"""The terms' design matrices, cut into groups of rows.

The structure comes from which rows each term's coefficients touch:

- Rows fall into *clusters*, such as the fish of a haul. A basis that is the same for all rows of a
  cluster is stored once per cluster, so the products that it enters are far smaller.
- If one term is an independent effect per cluster, its coefficients are eliminated one cluster at
  a time, which makes thousands of them nearly free.
- The largest other term with levels, such as a field by year, cuts the rows into groups. Each
  group has columns only for the levels that it holds. Independent levels are eliminated side by
  side, and those of a process one after another, so the cost is linear in their number.
- A group's design is sparse if one of its bases is. Each predictor has columns only for the terms
  that enter it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError, counted, warn
from bayesalk.lgm.covariates import require_rows
from bayesalk.lgm.likelihood import Likelihood, Part
from bayesalk.lgm.terms.base import AT_MEAN, UNSEEN, Term, distinct

WORTH_A_CUT = 60
"""A grouped term with fewer coefficients than this does not cut the rows."""
LEAST_LINK = 128
"""Steps of a process are eliminated together until they have about so many coefficients."""
MOST_DESIGN_VALUES = 2**29


@dataclass(frozen=True, eq=False)
class TermDesign:
    """A term on the data.

    Attributes
    ----------
    term : Term
    basis : ndarray, shape (predictor or 1, distinct row, coefficient)
        Or a list of one sparse array.
    level : ndarray, shape (predictor or 1, distinct row)
    row : ndarray, shape (row,)
        Each row's position among the distinct ones.
    positions : ndarray, shape (predictor or 1, level, coefficient)
        Where the coefficients stand in the latent vector.
    paths : tuple
        If the term's column cuts the rows, each level's path in the tree of elimination.
    """

    term: Term
    basis: Any
    level: Ints
    row: Ints
    positions: Ints
    paths: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, term: Term, data: pd.DataFrame, predictors: int, start: int) -> Self:
        """Evaluate a term, and refuse one that could not be predicted with."""
        if missing := [column for column in term.columns if column not in data]:
            raise InputError(f"The term {term.name} reads {missing[0]!r}. Add that column.")
        if term.predictor is not None:
            if term.predictor not in range(predictors):
                raise InputError(
                    f"The term {term.name} is of predictor {term.predictor!r}. Give a position "
                    f"from 0 to {predictors - 1}."
                )
            predictors = 1
        rows, row = distinct(data, term.columns)
        try:
            basis, again = term.design(rows), term.design(rows[len(rows) // 2 :])
        except KeyError as error:
            raise InputError(f"The term {term.name} reads {error}. List it in columns.") from error
        shape = (len(basis), *basis[0].shape)
        if shape not in [(size, len(rows), len(term.labels)) for size in (1, predictors)]:
            raise InputError(
                f"The basis of {term.name} has shape {shape} for {len(rows)} distinct rows. "
                f"Give it a row for each, and a column for each of its {len(term.labels)} labels."
            )
        if not np.isfinite(largest := np.max([abs(each).max() for each in basis])):
            is_good = np.isfinite(sum(abs(each).sum(axis=1) for each in basis))
            require_rows(rows, is_good, f"the basis of {term.name} is not finite in {term.columns}")
        drifts = (abs(a[len(rows) // 2 :] - b).max() for a, b in zip(basis, again, strict=True))
        if max(drifts) > 1e-8 * max(largest, 1):
            raise InputError(
                f"The basis of {term.name} at one row depends on the other rows, so it would "
                "change in prediction. Fix its centre, scale or knots when the term is made."
            )
        if ((level := term.level_positions(rows)) == UNSEEN).any():
            raise InputError(f"The data have a {term.group} that the term {term.name} lacks.")
        if term.missing != "mean" and (gaps := (level == AT_MEAN).any(axis=0)[row]).any():
            warn(
                f"{term.group} is missing in {counted(int(gaps.sum()), 'row')}, such as row "
                f"{data.index[gaps.argmax()]}, where {term.name} is at the mean of its levels. "
                'Fill it in, or give the term missing="mean".'
            )
        shape = 1 if term.has_one_set else predictors, len(term.levels), len(term.labels)
        return cls(term, basis, level, row, start + np.arange(np.prod(shape)).reshape(shape))

    @cached_property
    def place(self) -> slice:
        """The `positions`, as a slice."""
        return slice(int(self.positions.flat[0]), int(self.positions.flat[-1]) + 1)

    @property
    def is_sparse(self) -> bool:
        """Whether the basis is a sparse array."""
        return isinstance(self.basis, list)

    def columns(self, predictors: Ints, at: Ints) -> tuple[Any, Ints]:
        """Return each predictor's design at some distinct rows, and its columns' positions."""
        level, count = self.level[:, at, None][predictors % len(self.level)], len(self.term.levels)
        present = np.arange(count) if (level == AT_MEAN).any() else np.unique(level)
        positions = self.positions[predictors % len(self.positions)][:, present]
        if not self.is_sparse and positions.size * len(at) > MOST_DESIGN_VALUES:
            raise InputError(
                f"The term {self.term.name} has {positions[0].size:,} coefficients on {len(at):,} "
                "rows, whose design would take over 4 GB. Give it fewer functions or levels."
            )
        share = np.where(level == AT_MEAN, 1 / count, level == present)
        if self.is_sparse:
            own = self.basis[0][at]
            basis: Any = [sparse.hstack([own.multiply(s[:, None]) for s in e.T]) for e in share]
        else:
            basis = self.basis[:, at][predictors % len(self.basis)]
            if count > 1:
                basis = (share[..., None] * basis[:, :, None]).reshape(*basis.shape[:2], -1)
        return basis, positions.reshape(len(predictors), -1)


@dataclass(frozen=True)
class RowGroup:
    """Rows with one design, sorted by cluster, for predictors that a likelihood ties.

    Attributes
    ----------
    path : tuple of int
        The likelihood's part, and the group within it.
    rows, cluster : ndarray, shape (row,)
        Each row's position in the data, and its cluster.
    starts : ndarray, shape (cluster,)
        Each cluster's first row.
    by_row, by_cluster : ndarray, shape (predictor, row or cluster, column)
        The second may be a list of sparse arrays.
    row_columns, cluster_columns : ndarray, shape (predictor, column)
        The positions of their coefficients in the latent vector.
    effects : ndarray, shape (predictor, cluster or 0)
        The positions of the clusters' own effects.
    weighted : tuple
        For each term with row weights: its design, whether it lies in `by_row`, its place there,
        and the distinct row behind each row or cluster.
    """

    path: tuple[int, ...]
    likelihood: Likelihood
    offset: Floats
    rows: Ints
    cluster: Ints
    starts: Ints
    by_row: Floats
    row_columns: Ints
    by_cluster: Any
    cluster_columns: Ints
    effects: Ints
    weighted: tuple[tuple[TermDesign, bool, tuple[Any, ...], Ints], ...] = ()

    @property
    def columns(self) -> Ints:
        """The positions of all coefficients but the clusters' own effects."""
        return np.concatenate([self.row_columns.ravel(), self.cluster_columns.ravel()])

    def at(self, hyper: Mapping[str, Any]) -> Self:
        """Apply the row weights that the hyperparameters give."""
        if not self.weighted:
            return self
        by_row, by_cluster = np.copy(self.by_row), np.copy(self.by_cluster)
        for design, is_by_row, place, at in self.weighted:
            weights = design.term.row_weights(hyper, design.basis)[at, None]
            (by_row if is_by_row else by_cluster)[place] *= weights
        return replace(self, by_row=by_row, by_cluster=by_cluster)


def row_groups(
    designs: Sequence[TermDesign], parts: Sequence[Part], offset: Floats
) -> Iterator[RowGroup]:
    """Cut each part of a likelihood into groups of rows. `offset` is (predictor, row)."""
    effect, cluster, cut = _layout(designs)
    group = cut.level[0, cut.row] if cut else np.zeros(offset.shape[1], int)
    others = [design for design in designs if design is not effect]
    # The pairs of a sparse row's entries are listed, so a dense basis stays out of it.
    beside_sparse = [d for d in others if not d.is_sparse and d.positions.shape[2] > 2]
    beside_sparse *= any(design.is_sparse for design in others)
    for number, (predictors, used, likelihood) in enumerate(parts):
        for level in np.unique(group[used]):
            rows = used[group[used] == level]
            rows = rows[np.argsort(cluster[rows], kind="stable")]
            clusters, starts, within = np.unique(cluster[rows], True, True)
            size, weighted = len(predictors), []
            pieces: dict[bool, list[list[tuple[Any, Ints]]]] = {
                is_by_row: [[(np.zeros((len(each), 0)), np.zeros(0, int))] for _ in predictors]
                for is_by_row, each in ((True, rows), (False, starts))
            }
            for design in others:
                entered = [k for k in range(size) if design.term.predictor in (None, predictors[k])]
                if not entered:
                    continue
                at = design.row[rows]
                is_by_row = bool((at[starts][within] != at).any()) or design in beside_sparse
                at, own = at if is_by_row else at[starts], pieces[is_by_row]
                for k, basis, new in zip(
                    entered, *design.columns(predictors[entered], at), strict=True
                ):
                    first = sum(len(columns) for _, columns in own[k])
                    own[k].append((basis, new))
                    if design.term.weighted_by:
                        weighted.append(
                            (design, is_by_row, np.s_[k, :, first : first + len(new)], at)
                        )
            by_row, row_columns = _side_by_side(pieces[True], True)
            by_cluster, cluster_columns = _side_by_side(pieces[False], bool(weighted))
            yield RowGroup(
                (number, *(cut.paths[level] if cut else (0,))),
                likelihood.take(rows),
                offset[predictors][:, None, rows],
                rows,
                within,
                starts,
                # Its columns are few and long, so each is stored in one piece.
                np.ascontiguousarray(by_row.mT).mT,
                row_columns,
                by_cluster,
                cluster_columns,
                effect.positions[predictors][:, clusters, 0]
                if effect
                else np.zeros((size, 0), int),
                tuple(weighted),
            )


def _side_by_side(pieces: Sequence[Sequence[tuple[Any, Ints]]], dense: bool) -> tuple[Any, Ints]:
    """Join each predictor's designs and columns. Unless `dense`, one sparse design makes all so.

    A predictor with fewer columns than the widest is filled up with zeros, at columns of that one.
    """
    is_dense = dense or not any(sparse.issparse(each) for own in pieces for each, _ in own)
    if not is_dense:
        pieces = [[_touched(design, columns) for design, columns in own] for own in pieces]
    columns = [np.concatenate([each for _, each in own]) for own in pieces]
    widest, height = max(columns, key=len), pieces[0][0][0].shape[0]
    designs: list[list[Any]] = [
        [*(design for design, _ in own), np.zeros((height, len(widest) - len(its)))]
        for own, its in zip(pieces, columns, strict=True)
    ]
    filled = np.array([np.concatenate([its, widest[len(its) :]]) for its in columns])
    if is_dense:
        whole = np.empty((len(pieces), height, len(widest)))
        for out, own in zip(whole, designs, strict=True):
            np.concatenate([d.toarray() if sparse.issparse(d) else d for d in own], 1, out)
        return whole, filled
    joined = [sparse.hstack([*map(sparse.csr_array, own)], "csr") for own in designs]
    for each in joined:
        each.eliminate_zeros()
    return joined, filled


def _touched(design: Any, columns: Ints) -> tuple[Any, Ints]:
    """Leave out a design's columns of zeros."""
    design = sparse.csc_array(design)
    kept = np.flatnonzero(abs(design).sum(axis=0))
    return design[:, kept], columns[kept]


def padded(design: list[Any]) -> tuple[Ints, Floats]:
    """Return the columns and values of CSR arrays as (row, array, entry), filled up with zeros."""
    counts = np.column_stack([np.diff(each.indptr) for each in design])
    columns, values = (np.zeros((*counts.shape, counts.max()), kind) for kind in (int, float))
    for k, each in enumerate(design):
        is_given = np.arange(counts.max()) < counts[:, k, None]
        columns[:, k][is_given], values[:, k][is_given] = each.indices, each.data
    return columns, values


def with_paths(designs: Sequence[TermDesign]) -> list[TermDesign]:
    """Give their `paths` to the terms whose levels cut the rows."""
    if not (cut := _layout(designs)[2]):
        return list(designs)
    _, count, width = cut.positions.shape
    is_chain, together = bool(cut.term.level_structure), max(LEAST_LINK // width, 1)
    # In a chain, each node is the only child of the next step's.
    paths = [(0,) * (1 + (count - 1 - t) // together) if is_chain else (t,) for t in range(count)]
    by_level = dict(zip(cut.term.levels, paths, strict=True))
    return [
        replace(design, paths=tuple(by_level[level] for level in design.term.levels))
        if design.term.group == cut.term.group
        and set(design.term.levels) <= set(by_level)
        and (is_chain or not design.term.level_structure)
        else design
        for design in designs
    ]


def _layout(designs: Sequence[TermDesign]) -> tuple[TermDesign | None, Ints, TermDesign | None]:
    """Return the term of the clusters' own effects, each row's cluster, and the term that cuts."""

    def level(design: TermDesign) -> Ints:
        return design.level[0, design.row]

    def nests(inner: Ints, outer: Ints) -> bool:
        return len(np.unique(inner * (outer.max() + 1) + outer)) == len(np.unique(inner))

    def size(design: TermDesign) -> int:
        return int(design.positions[0].size)

    grouped = [d for d in designs if d.term.group and len(d.level) == 1 and (d.level >= 0).all()]
    grouped.sort(key=size, reverse=True)
    effects = (
        d
        for d in grouped
        if d.positions.shape[2] == 1
        and not (d.is_sparse or d.term.has_one_set or d.term.weighted_by or d.term.is_correlated)
        and (d.basis == 1).all()
    )
    # A lone term must stay a column, or its group would have none.
    effect = next(effects, None) if len(designs) > 1 else None
    widest = max(designs, key=lambda design: design.positions.shape[2])
    wide = np.column_stack([d.row for d in designs if d is widest or d.is_sparse])
    cluster = np.unique(wide, axis=0, return_inverse=True)[1].ravel()
    # Where a larger term varies within the levels, that gains more from clusters and cuts.
    if effect and not nests(level(effect), cluster):
        effect = None if size(effect) < max(WORTH_A_CUT, size(widest)) else effect
    cuts = [
        d
        for d in grouped
        if d is not effect
        and size(d) >= WORTH_A_CUT
        and (effect is None or nests(level(effect), level(d)))
    ]
    chains = (d for d in cuts if d.term.level_structure and d.term.group == cuts[0].term.group)
    cut = next((d for d in chains if size(d) > LEAST_LINK), cuts[0] if cuts else None)
    return effect, level(effect) if effect else cluster, cut
