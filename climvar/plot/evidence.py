"""How far to trust a fit: its tuning curve, its held-out skill, and its bootstrap intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from climvar.core.errors import InputError, unknown
from climvar.model.result import Fit
from climvar.plot.basemap import stage_map
from climvar.plot.key import Key, symbol
from climvar.plot.links import (
    LEVEL,
    SIGNIFICANCE_LEVEL,
    arrow_name,
    effect_scale,
    link_table,
    match_variable,
    require_fit,
)
from climvar.plot.stage import Heading, Margins, stage
from climvar.plot.style import (
    BLUE,
    FAINT,
    INK,
    MUTED,
    ORANGE,
    SKILL_COLORS,
    SMALL_SIZE,
    Scale,
    style_axes,
)
from climvar.plot.text import counted, literal, number, text_size, wrapped

_BASELINES = {"ar1": "AR(1)", "climatology": "climatology"}
_MOST_INTERVALS, _ROW, _WIDEST_LABEL = 30, 10.5, 190


def tuning(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the score of each candidate against λ, and mark the one chosen.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> tuning(fit).get_ylabel()
    'Held-out mean squared error'
    """
    require_fit(fit)
    curve = fit.tuning_curve[np.isfinite(fit.tuning_curve["score"].astype(float))]
    paths = {pooled: _main_path(trials) for pooled, trials in curve.groupby("pooled")}
    others = curve.drop([row for path in paths.values() for row in path.index])
    looks = {False: ("without pooling", BLUE, "o"), True: ("with pooling", ORANGE, "s")}
    symbols = [
        symbol(name, shape, color, color, linestyle="-", linewidth=1, markersize=3)
        for pooled, (name, color, shape) in looks.items()
        if pooled in paths
    ]
    symbols += [symbol("other μ or c", "o", edge=MUTED, markersize=3)] * bool(len(others))
    symbols += [symbol("chosen", "o", markersize=8, markeredgewidth=1)] * bool(len(curve))
    chosen = ", ".join(
        f"{sign} = {fit.penalties[name]:.3g}" for sign, name in (("λ", "lam"), ("μ", "mu"), ("c", "c"))
    )
    heading = Heading("Tuning", f"{chosen}, {'with' if fit.pooled else 'without'} pooling")
    ax = stage(ax, (196, 125), Margins(42, 24, 4), heading, Key(symbols=symbols))

    for pooled, path in paths.items():
        _, color, shape = looks[bool(pooled)]
        ax.plot(path["lam"], path["score"], color=color, marker=shape, markersize=2.5, linewidth=1)
        rest = others[others["pooled"] == pooled]
        ax.scatter(
            rest["lam"], rest["score"], s=9, marker=shape, facecolors="none", edgecolors=color, linewidths=0.5
        )
    best = curve[curve["chosen"].astype(bool)]
    ax.scatter(best["lam"], best["score"], s=64, facecolors="none", edgecolors=INK, zorder=3, gid="chosen")
    ax.margins(0.07)
    if len(curve) < 2:
        _say(ax, "Nothing was searched")
    elif curve["lam"].max() > 5 * curve["lam"].min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(curve["lam"])) < 2 else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    style_axes(
        ax,
        "λ (larger keeps fewer links)",
        "BIC" if fit.settings["tuning"] == "bic" else "Held-out mean squared error",
    )
    return ax


def skill(fit: Fit, variable: str | None = None, *, against: str = "ar1", ax: Axes | None = None) -> Axes:
    """Map by how many percent the held-out one-step error is below that of "ar1" or "climatology".

    The map shows one `variable`, or the mean over them all.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> skill(fit, "x2", against="climatology").get_title()
    'Held-out skill, x2'
    """
    require_fit(fit)
    if against not in _BASELINES:
        raise unknown("baseline", against, _BASELINES)
    if fit.skill is None:
        raise InputError("This fit has no held-out skill to draw. Fit a longer record.")
    names = list(fit.variables) if variable is None else [match_variable(variable, fit.variables)]
    errors = fit.skill.sel(variable=names)
    ratio = errors["model"] / errors[against].where(errors[against] > 0)
    gain = 100 * (1 - ratio.to_pandas().mean(axis=ratio.get_axis_num("variable")).to_numpy())
    known = np.isfinite(gain)

    baseline, scale = (
        _BASELINES[against],
        Scale(gain, f"Error removed, against {_BASELINES[against]} (%)", SKILL_COLORS),
    )
    heading = Heading(
        f"Held-out skill, {names[0] if len(names) == 1 else 'mean over the variables'}",
        f"Better than {baseline} at {(gain > 0).sum():,} of {counted(known.sum(), 'location')}",
    )
    symbols = [symbol("constant or not observed", "o", "white", MUTED, markersize=3)] * (not known.all())
    lat, lon = fit.graph.lat, fit.graph.lon
    basemap = stage_map(ax, lat, lon, heading, Key(scale, symbols))
    diameter = basemap.marker_diameter(lat, lon)
    basemap.dots(lat[~known], lon[~known], min(diameter, 3), "white", edgecolors=MUTED, linewidths=0.4)
    basemap.dots(lat[known], lon[known], diameter, scale(gain[known]), gid="discs")
    return basemap.ax


def intervals(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the effect of each link with its bootstrap interval, and how often it was selected.

    Call `fit.bootstrap(n)` first. Links between variables come before own lags, 30 rows at most.

    >>> import climvar
    >>> fit = climvar.fit(climvar.simulate(10, 2, 100).data)
    >>> draws = fit.bootstrap(5)
    >>> intervals(fit).get_title()
    'Effects with 90% intervals'
    """
    links = link_table(fit)
    if fit.uncertainty is None:
        raise InputError("This fit has no intervals yet. Call fit.bootstrap(200) first.")
    links = links[links["selected"] | links["significant"] | (links["frequency"] >= 0.5)]
    ranked = links.assign(size=links["effect"].abs())
    rows = ranked.sort_values(["own", "significant", "size"], ascending=[True, False, False]).head(
        _MOST_INTERVALS
    )
    labels = [
        _row_label(link.source, link.target, link.lag if fit.lags > 1 else None) for link in rows.itertuples()
    ]
    sizes = np.array([text_size(label, SMALL_SIZE) for label in labels or [" "]]).max(axis=0)
    kinds = np.select([rows["significant"], rows["own"]], [0, 2], 1)
    doubtful = f"q > {LEVEL}" + " or not tested" * bool(rows["q_value"][kinds == 1].isna().any())
    looks = [(SIGNIFICANCE_LEVEL, "o", True), (doubtful, "o", False), ("own lag", "D", False)]
    symbols = [
        symbol(name, shape, MUTED if filled else "white", MUTED, markersize=4.5)
        for kind, (name, shape, filled) in enumerate(looks)
        if kind in kinds
    ]
    note = f"The first {len(rows)} of {len(links)} links are shown." if len(rows) < len(links) else ""
    settings = fit.uncertainty.attrs
    heading = Heading(
        f"Effects with {settings['level']:.0%} intervals", counted(settings["n"], "bootstrap replicate")
    )
    body = (170, max(len(rows), 4) * max(_ROW, sizes[1] + 2))
    ax = stage(ax, body, Margins(sizes[0] + 6, 24, 42), heading, Key(symbols=symbols, note=note))

    places, scale = np.arange(len(rows)), effect_scale([fit])
    colors = np.where(rows[["selected"]].to_numpy(), scale(rows["effect"]), (0.6, 0.6, 0.6, 1))
    ax.axvline(0, color=FAINT, linewidth=0.7, zorder=1)
    ax.hlines(
        places,
        rows["effect_low"],
        rows["effect_high"],
        colors=colors.tolist(),
        linewidth=1.5,
        gid="intervals",
    )
    for kind, (_, shape, filled) in enumerate(looks):
        these = kinds == kind
        fill = colors[these] if filled else "white"
        ax.scatter(
            rows["effect"][these], places[these], s=18 if shape == "o" else 11, marker=shape,
            facecolors=fill, edgecolors=INK if filled else MUTED, linewidths=0.6, zorder=3,
        )  # fmt: skip
    beside: dict = {
        "xycoords": ax.get_yaxis_transform(),
        "textcoords": "offset points",
        "ha": "right",
        "size": SMALL_SIZE,
    }
    for place, frequency in zip(places, rows["frequency"], strict=True):
        ax.annotate(f"{frequency:.0%}", (1, place), (30, 0), va="center", color=INK, **beside)
    if len(rows):
        ax.annotate("selected", (1, -0.6), (34, 1), va="bottom", color=MUTED, annotation_clip=False, **beside)
    else:
        _say(ax, "No links")
    ax.set(ylim=(max(len(rows), 1) - 0.4, -0.6))
    ax.set_yticks(places, [literal(label) for label in labels])
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12))))
    style_axes(ax, "Effect")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax


def _row_label(source: str, target: str, lag: int | None) -> str:
    """A link's name; a long one breaks at its arrow."""
    label = arrow_name(source, target) + (f", lag {lag}" if lag else "")
    if text_size(label, SMALL_SIZE)[0] > _WIDEST_LABEL:
        label = label.replace(" → ", "\n→ ", 1)
    return wrapped(label, _WIDEST_LABEL, SMALL_SIZE, 4)


def _main_path(trials: pd.DataFrame) -> pd.DataFrame:
    """The candidates along which λ alone varies."""
    groups = (group for _, group in trials.groupby(["mu", "c"], sort=False, dropna=False))
    return max(groups, key=len).sort_values("lam")


def _say(ax: Axes, words: str) -> None:
    ax.text(
        0.5,
        0.8,
        words,
        transform=ax.transAxes,
        ha="center",
        size=SMALL_SIZE,
        color=MUTED,
        backgroundcolor="white",
    )
