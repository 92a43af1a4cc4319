"""The rows of a summary that a table or a figure shows, and what it must say of the rest."""

from collections.abc import Iterable, Iterator

from entropy_jax.report.formats import counted, spanned
from entropy_jax.report.run import Run
from entropy_jax.report.tables.pivot import Record, counts
from entropy_jax.specs.errors import listing
from entropy_jax.study.plan.axes import value_text
from entropy_jax.study.plan.layouts import ESTIMATOR, PARAMETER, STATISTIC, Layout, owner
from entropy_jax.study.summary.differences import ratios
from entropy_jax.study.summary.draws import count_stored


class Selection:
    """A layout's numbers. Its records spell the axes' values as the layout does."""

    def __init__(self, run: Run, layout: Layout) -> None:
        self.run, self.layout = run, layout
        self._ranks = {
            field: {text: rank for rank, text in enumerate(texts)}
            for field, texts in layout.kept.items()
        }

    def rank(self, field: str, text: str) -> int:
        """Return a value's position among those of its field."""
        return self._ranks.get(field, {}).get(text, -1)

    def records(self) -> Iterable[Record]:
        """Return the rows of the summary that are kept, or their ratios to the baseline's."""
        return self._ratios() if self.layout.baseline else self.among(self.run.records("summary"))

    def among(self, records: Iterable[Record]) -> Iterator[Record]:
        """Yield those that are kept, of rows like the summary's."""
        spelling = self.run.spelling
        named = [(one, self._ranks[one]) for one in (STATISTIC, PARAMETER, ESTIMATOR)]
        for record in records:
            if all(record[field] in kept for field, kept in named):
                axes = {axis: texts.get(record[axis], "") for axis, texts in spelling.items()}
                if all(text in self._ranks[axis] for axis, text in axes.items()):
                    yield {**record, **axes}

    def _ratios(self) -> Iterator[Record]:
        run, (_, kept, cells, baseline) = self.run, self.layout
        assert baseline is not None
        for planned in cells:
            cell, shown = run.summarised(planned), (baseline, *kept[ESTIMATOR])
            needed = [u for u in cell.units if run.spec.common_replications or u.label in shown]
            units = [run.read(unit, cell.replications) for unit in needed]
            stored = {one.unit.label: count_stored(one.spans, one.count) for one in units}
            axes = {axis: value_text(value) for axis, value in cell.values.items()}
            for names, found in ratios(run.spec, units, cell.level, baseline, kept):
                yield {
                    **axes,
                    **dict(zip((ESTIMATOR, PARAMETER, STATISTIC), names, strict=True)),
                    **{name: str(number) for name, number in found._asdict().items()},
                    "n_run": min(stored[names[0]], stored[baseline]),
                }

    def quantity(self, *statistics: str) -> str:
        """Return "RMSE of β relative to OLS", without what the layout shows in another way."""
        names, (_, kept, _, baseline) = self.run.names, self.layout
        single = PARAMETER not in self.layout.placed and len(kept[PARAMETER]) == 1
        of = f" of {names[kept[PARAMETER][0]]}" if single else ""
        named = listing([names[one] for one in statistics or kept[STATISTIC]])
        return named + of + (f" relative to {names[baseline]}" if baseline else "")

    def nulls(self) -> Iterator[str]:
        """Yield a sentence on each statistic that takes its critical values from a null cell."""
        names = self.run.names
        for one in self.run.spec.statistics:
            if one.null_values and one.name in self.layout.kept[STATISTIC]:
                null = names.settings({axis: value_text(x) for axis, x in one.null_values.items()})
                yield f"Critical values for {names[one.name]} are simulated at {null}."

    def held(self, *said: str) -> str:
        """Return sentences on the fields that have no place, but for those that are ``said``."""
        run, names, layout = self.run, self.run.names, self.layout
        shown = (None, layout.baseline, *layout.kept[ESTIMATOR])
        fixed, sentences = {}, []
        for field, texts in layout.kept.items():
            if field in (*layout.placed, *said) or not texts:
                continue
            if field not in run.axes:
                labels = listing([names[text] for text in texts])
                sentences.append(f"{field.capitalize()}{'s' * (len(texts) > 1)}: {labels}.")
            elif len(texts) == 1:
                if owner(field, run.spec.estimators) in shown or run.spec.common_replications:
                    fixed[field] = texts[0]
            elif leaders := [axis for axis in run.together[field] if axis in layout.placed]:
                steps = {value_text(c.values[leaders[0]]): c.values[field] for c in layout.cells}
                own = [names.value(field, value_text(steps[t])) for t in layout.kept[leaders[0]]]
                at = listing([names.value(leaders[0], t) for t in layout.kept[leaders[0]]])
                sentences.append(
                    f"At {names.field(leaders[0])} = {at}, {names.field(field)} is {listing(own)}."
                )
        return " ".join(filter(None, [*sentences, names.held(fixed)]))


def replications(records: Iterable[Record]) -> str:
    """Return "2,000 replications", or a range of counts."""
    run = {counts(record)[1] for record in records}
    return counted(min(run), "replication") if len(run) == 1 else f"{spanned(run)} replications"
