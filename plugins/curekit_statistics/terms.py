"""A score test for the terms that a candidate's formulas lack. It needs no competitor and no further fit.

If a column z were added to a linear predictor, the score of its coefficient at 0 would be Σ z·s, where s is the
derivative of a subject's log-likelihood in that predictor. Each such sum is standardised, once what the fitted scores
explain of it is taken out.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from attrs import evolve

import curekit
from curekit_statistics._rows import Array, ranked, stacked

PREFIX = "term."
_FEWEST = 10  # subjects in a level, or in a pair of levels: the score of fewer is far from normal
_MOST_PRODUCTS = 200  # columns, which bounds the work
_COLLINEAR = 1e-6  # of a score's variance: with less left, the model has that term already


class Term(NamedTuple):
    kind: str
    part: str
    covariate: str
    other: str | None = None


class Terms(curekit.Statistic):
    """The most significant score among the terms that the null lacks."""

    name = "terms"
    description = (
        "The statistic “terms” is curekit's own, is not in the paper, and is supported by simulation only. It is the "
        "most significant standardised score among terms that the candidate lacks: omitted covariates, curves, "
        "interactions in pairs, and effects on a shape. The set is rejected if every candidate is, and the lowest AIC "
        "among those left is selected."
    )
    needs_competitor = False
    selects_by_aic = True
    takes_weights = True
    takes_few_competitors = True

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        return term_evidence(block)

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        if not observed:
            note = "No term can be tested. Give covariates with --cure or --latency, or use another statistic."
            return curekit.Outcome(statistic=None, p_bootstrap=None, note=note)
        return evolve(ranked(strongest(observed, replicates)), lacking_terms=lacking_terms(observed, replicates))


def term_evidence(block: curekit.Block) -> dict[str, Array]:
    """For each term, minus the log of a rough p-value, from the largest score among its columns.

    That is Bonferroni's bound, in which each kind of term has an equal share. So the many interactions of ten
    covariates do not drown a curve. Only the replicates turn it into a p-value that can be trusted.
    """
    if not block.covariates:
        return {}
    from scipy.special import log_ndtr

    # Every row has the same number of subjects with given covariates, so the first row's weights serve the columns.
    weights = np.ones((1, block.n)) if block.weights is None else block.weights
    parts, lacking, roots = block.parts(block.null), _lacking(block.covariates, weights[0]), np.sqrt(weights)
    scores = {name: roots * np.nan_to_num(part.scores, posinf=0, neginf=0) for name, part in parts.items()}
    fitted = np.concatenate([scores[name][:, None] * part.design for name, part in parts.items()], axis=1)
    whitening, largest, widths = _whitening(fitted), {}, Counter[str]()
    for name, part in parts.items():
        terms = dict(_terms_of(name, part.is_shape, part.terms, lacking))
        if not terms:
            continue
        standard = _standardised(scores[name], np.vstack(list(terms.values())), fitted, whitening, roots)
        edges = np.cumsum([len(columns) for columns in terms.values()])
        for term, own in zip(terms, np.split(standard, edges[:-1], axis=1), strict=True):
            largest[term] = np.abs(own).max(axis=1)
            widths[term.kind] += own.shape[1]
    return {
        PREFIX + json.dumps(term): -log_ndtr(-z) - np.log(2 * len(widths) * widths[term.kind])
        for term, z in largest.items()
    }


def strongest(observed: Mapping[str, float], replicates: Mapping[str, Array]) -> Array:
    """The statistic of the observed sample, and then of each replicate."""
    return stacked(observed, replicates, PREFIX).max(axis=1)


def lacking_terms(observed: Mapping[str, float], replicates: Mapping[str, Array]) -> list[curekit.LackingTerm]:
    """The strongest term of each covariate. Its other terms echo the same fault, so they are left out."""
    drawn, tests, named = strongest(observed, replicates)[1:], [], set[str]()
    keys = sorted((key for key in observed if key.startswith(PREFIX)), key=lambda key: (-observed[key], key))
    evidence = {Term(*json.loads(key.removeprefix(PREFIX))): observed[key] for key in keys}
    # A strong curve can distort the whole fit, and show most in the shape. The reverse hardly happens.
    curved = {term.covariate for term in evidence if term.kind == "curve" and evidence[term] > drawn.max()}
    for term, value in evidence.items():
        own = {term.covariate, term.other or term.covariate}
        if named.isdisjoint(own) and not (term.kind == "time" and term.covariate in curved):
            p_value = (1 + np.count_nonzero(drawn >= value)) / (1 + drawn.size)
            tests.append(curekit.LackingTerm(**term._asdict(), p_value=p_value))
            named |= own
    return tests


def _terms_of(
    part: str, is_shape: bool, present: tuple[frozenset[str], ...], lacking: Mapping[Term, Array]
) -> Iterator[tuple[Term, Array]]:
    """The terms to try on one part. A shape gets only the covariates themselves."""
    for term, columns in lacking.items():
        own = {term.covariate, term.other or term.covariate}
        if term.kind != "curve" and any(own <= each for each in present):
            continue
        if not is_shape:
            yield term._replace(part=part), columns
        elif term.kind == "omitted":
            yield term._replace(part=part, kind="time"), columns


def _lacking(covariates: Mapping[str, Array], weights: Array) -> dict[Term, Array]:
    """The columns (columns, subjects) of every term that a part may lack. A number enters by its rank."""
    from scipy.special import ndtri

    def centred(columns: Array) -> Array:
        return columns - (columns @ weights / weights.sum())[:, None]

    plain, terms = {}, {}
    for name, values in covariates.items():
        level = np.unique(values, return_inverse=True)[1]
        counts = np.bincount(level, weights)
        if values.dtype.kind == "f" and counts.size > 2:
            share = (np.cumsum(counts) - counts / 2)[level] / weights.sum()
            normal, rank = ndtri(share), 2 * share - 1
            # The square sees a bend, and Legendre's cubic a step. Three values allow only a bend.
            curves = np.array([normal**2, 5 * rank**3 - 3 * rank][: counts.size - 2])
            plain[name], terms[Term("curve", "", name)] = normal[None], centred(curves)
        else:
            # Of two levels, the rarer says all.
            common = [each for each in np.argsort(counts)[: 1 if counts.size == 2 else None] if counts[each] >= _FEWEST]
            plain[name] = np.equal.outer(common, level).astype(float)
        terms[Term("omitted", "", name)] = centred(plain[name])
    room = _MOST_PRODUCTS
    numbers_first = sorted(plain, key=lambda name: Term("curve", "", name) not in terms)
    for a, b in sorted(combinations(numbers_first, 2), key=lambda pair: len(plain[pair[0]]) * len(plain[pair[1]])):
        if (room := room - len(plain[a]) * len(plain[b])) >= 0:
            products = (centred(plain[a])[:, None] * centred(plain[b])).reshape(-1, plain[a].shape[1])
            together = ((plain[a] != 0) * weights) @ (plain[b] != 0).T
            terms[Term("interaction", "", a, b)] = products[together.ravel() >= _FEWEST]
    return {term: columns for term, columns in terms.items() if len(columns)}


def _whitening(vectors: Array) -> Array:
    """For each row, the matrix that makes its vectors (vectors, subjects) orthonormal. Surplus ones become 0."""
    gram = vectors @ vectors.swapaxes(1, 2)
    scale = 1 / np.sqrt(np.maximum(np.diagonal(gram, axis1=1, axis2=2), 1e-200))
    spreads, directions = np.linalg.eigh(gram * scale[:, :, None] * scale[:, None])
    directions *= scale[:, :, None] / np.sqrt(np.where(spreads > _COLLINEAR**2, spreads, np.inf))[:, None]
    return directions.swapaxes(1, 2)


def _standardised(scores: Array, columns: Array, fitted: Array, whitening: Array, roots: Array) -> Array:
    """Each column's summed score over its standard error, (rows, columns), both after regression on the fitted.

    The scores and the fitted are multiplied by `roots`, the roots of the weights.
    """
    products = (fitted * scores[:, None]).reshape(-1, scores.shape[1]) @ columns.T
    along = whitening @ products.reshape(*fitted.shape[:2], -1)
    summed = (scores * roots) @ columns.T - (along * (whitening @ (fitted @ roots[:, :, None]))).sum(axis=1)
    whole = scores**2 @ columns.T**2
    left = whole - (along**2).sum(axis=1)
    return summed / np.sqrt(np.where(left > _COLLINEAR * whole, left, np.inf))


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Terms()]
