"""Bring a results folder in line with a study that has changed, and lose nothing on the way.

``replications/`` holds only what the manifest's study names, under the names that it gives. So a
revision has three steps, after any part of which the folder is sound and can be revised again:

1. Under the old manifest, each chunk that the new study would not name alike is put on a shelf.
2. The manifest is replaced, in one operation.
3. What the new study can use of the shelves is written under its names, and only then removed.
"""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from entropy_jax.specs.errors import InputError
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.shards import WHOLE, Shard
from entropy_jax.study.plan.units import Unit, gaps
from entropy_jax.study.run import agreement
from entropy_jax.study.run.account import Account, by_label
from entropy_jax.study.run.machines import Threads
from entropy_jax.study.store import chunks, kept, manifest
from entropy_jax.study.store.folder import Folder
from entropy_jax.study.summary.precision import needed

_SHELF_RECORD = (*manifest.MAKER, "earlier", "precision", "device")


class _Stored(NamedTuple):
    """A chunk in the results folder or on a shelf."""

    place: Path
    key: str
    span: range
    identity: str


def missing(study: Study, out: Path, shard: Shard = WHOLE) -> dict[Unit, list[range]]:
    """Return the replications to compute next. With ``precision``, they may call for more."""
    wanted = needed(study, out, shard.cells(study)) if study.spec.precision else shard.shares(study)
    stored = chunks.stored_ranges(out)
    return {
        unit: lacking
        for unit, span in wanted.items()
        if (lacking := gaps(stored.get(unit.key, ()), span.stop, span.start))
    }


class Revision:
    """What a run, whose manifest is ``record``, is to do with the results that ``out`` holds.

    It refuses the folder of another study. Nothing is touched before :meth:`carry_out`.
    """

    def __init__(self, study: Study, out: Path, record: dict[str, Any]) -> None:
        self.study, self.out, self.record = study, out, record
        self.shard, self.stored = Shard.parse(record["shard"]), manifest.read_manifest(out)
        both = self.stored, record
        flags = ({"--dtype": one["precision"], "--shard": one.get("shard")} for one in both)
        if difference := manifest.changes(*flags):
            raise self._refusal(difference)
        try:
            self.work = manifest.stored_work(out, self.stored)
        except InputError as error:
            problem = f"{out} holds a study that cannot be read. {manifest.AFRESH}"
            raise InputError(f"{problem} ({error})") from None
        self.before = manifest.spec_of(self.stored)
        self.makers = {out: self.stored} | {
            shelf: maker
            for shelf, maker in kept.makers(out).items()
            if maker["precision"] == record["precision"]
        }
        self._take_stock()
        self._share_out()
        if not (self.taken or self.work.keys() & {one.source.identity for one in study.units}):
            self._require_same_design()

    def _refusal(self, difference: str) -> InputError:
        return InputError(f"{self.out} holds a different study: {difference}. {manifest.AFRESH}")

    def _require_same_design(self) -> None:
        """Refuse a study that shares no sample with the folder, unless it only sweeps otherwise."""

        def basis(spec: StudySpec, tables: Mapping[str, Any]) -> dict[str, Any]:
            return {"seed": spec.seed, "design": spec.design.canonical(), "data": dict(tables)}

        new = basis(self.study.spec, self.study.tables)
        if self.before is None:  # It needs a plugin that is not loaded.
            old = {name: self.stored["study"][name] for name in ("seed", "design")}
            new = {name: self.record["study"][name] for name in old}
        else:
            old = basis(self.before, self.stored["tables"])
        if difference := manifest.changes(old, new):
            raise self._refusal(difference)

    def _take_stock(self) -> None:
        """Sort the chunks into those that stay as they are, and the loose ones."""
        was = {key: identity for units in self.work.values() for key, identity in units.items()}
        units = {unit.key: unit for unit in self.study.units}
        sound, self.damaged = chunks.sound_ranges(self.out)
        self.staying: dict[Unit, list[_Stored]] = {unit: [] for unit in units.values()}
        self.loose: list[_Stored] = []
        for key, spans in sound.items():
            unit, identity = units.get(key), was.get(key, key)
            for span in spans:
                stays = unit and unit.identity == identity and span.stop <= unit.replications
                among = self.staying[unit] if unit and stays else self.loose
                among.append(_Stored(self.out, key, span, identity))
        self.leaving = list(self.loose)
        wanted = {unit.identity for unit in units.values()}
        for shelf in kept.shelves(self.out):
            for identity, spans in chunks.stored_ranges(shelf).items():
                found = (_Stored(shelf, identity, span, identity) for span in spans)
                self.loose += [one for one in found if identity not in wanted or _is_sound(one)]

    def _share_out(self) -> None:
        """Fill each unit's gaps from any chunk of its identity, trying the shelves' last."""
        offered: dict[str, list[_Stored]] = {}
        for one in (*(x for some in self.staying.values() for x in some), *self.loose):
            if one.place in self.makers:
                offered.setdefault(one.identity, []).append(one)
        self.taken: list[tuple[Unit, _Stored, range]] = []
        self.spans = {unit: [one.span for one in some] for unit, some in self.staying.items()}
        for unit, spans in self.spans.items():
            own = set(self.staying[unit])
            for one in (x for x in offered.get(unit.identity, ()) if x not in own):
                parts = gaps(spans, min(one.span.stop, unit.replications), one.span.start)
                self.taken += [(unit, one, part) for part in parts]
                spans[:] = sorted([*spans, *parts], key=lambda span: span.start)

    def _used(self) -> dict[Path, dict[Unit, agreement.Held]]:
        """Return the chunks that the study uses, by their place."""
        used: dict[Path, dict[Unit, agreement.Held]] = {}
        staying = ((unit, one) for unit, some in self.staying.items() for one in some)
        for unit, one in dict.fromkeys((*staying, *(taken[:2] for taken in self.taken))):
            key, spans = used.setdefault(one.place, {}).get(unit, (one.key, ()))
            if key == one.key:  # Of two labels for the same fits, one tells of the code.
                used[one.place][unit] = agreement.Held(key, [*spans, one.span])
        return used

    def _lacking(self) -> Counter[str]:
        """Count the fits to be made or, if the study runs to a precision, the most that may be."""
        in_place = not (self.leaving or self.taken or self.damaged)
        if self.study.spec.precision and in_place and not missing(self.study, self.out, self.shard):
            return Counter()
        return by_label(
            (unit, gap)
            for unit, share in self.shard.shares(self.study).items()
            for gap in gaps(self.spans[unit], share.stop, share.start)
        )

    def account(self) -> Account:
        """Count what is reused, new and kept."""
        reused = by_label(
            (unit, range(max(span.start, share.start), min(span.stop, share.stop)))
            for unit, share in self.shard.shares(self.study).items()
            for span in self.spans[unit]
        )
        named, new = self._named(), self._lacking()
        loose: dict[str, list[range]] = {}
        for one in self.loose:
            loose.setdefault(one.identity, []).append(one.span)
        unused = sum(
            _covered([*spans, *named.get(identity, ())]) - _covered(named.get(identity, ()))
            for identity, spans in loose.items()
        )
        return Account(self.out, reused, new, unused, bool(new and self.study.spec.precision))

    def _named(self) -> dict[str, list[range]]:
        """Return, by identity, the replications that ``replications/`` is to hold."""
        named: dict[str, list[range]] = {}
        for unit, spans in self.spans.items():
            named.setdefault(unit.identity, []).extend(spans)
        return named

    def confirm(self, machine: Threads) -> None:
        """Check that this code gives the numbers that are reused, and credit the code that did.

        If nothing is added, the record takes on the code and versions that made the results.
        """
        record, stored, used = self.record, self.stored, self._used()
        # A user who has edited a plugin would take the old numbers for those of the new code.
        edited = any(_edited(self.makers[place], record) for place in used)
        mixed = any(manifest.code_changes(self.makers[place], stored) for place in used)
        if edited or mixed or self.damaged or self._lacking():
            checked: set[Path] = set()
            while place := min(used.keys() - checked, default=None):
                checked.add(place)
                self._confirm(place, used[place], machine)
                used = self._used()
        else:
            record |= {x: stored[x] for x in manifest.MAKER if x in stored and x != "plugins"}
            record["flags"] = stored.get("flags")  # The first release did not list them.
        for place in used:
            manifest.credit(record, self.makers[place])
            record["device"] = manifest.devices(record["device"], self.makers[place]["device"])

    def _confirm(self, place: Path, held: Mapping[Unit, agreement.Held], machine: Threads) -> None:
        try:
            agreement.confirm(self.study, place, held, self.makers[place], self.record, machine)
        except agreement.DisagreementError:
            if place == self.out:
                raise
            change = manifest.code_changes(self.makers.pop(place), self.record)
            print(
                f"note: other code made the fits that are kept in {place} ({change}), and this "
                "code gives other numbers. They are not reused.",
                file=sys.stderr,
            )
            self._share_out()

    def carry_out(self) -> None:
        """Move the chunks, and write the run's manifest."""
        folder, out = Folder(self.out), self.out
        same = self.before and self.before.model_dump_json() == self.study.spec.model_dump_json()
        if self.leaving or self.taken or self.damaged or not same or self._lacking():
            unfinished = self.stored | {"complete": False, "work": self.work}
            folder.write(manifest.FILE, manifest.to_text(unfinished))
            folder.withdraw(keep=(manifest.FILE,))
        folder.remove_written(keep=tuple(folder.written()))  # Only what a crash left half written.
        for path in self.damaged:
            path.unlink(missing_ok=True)
        moved = {}
        if self.leaving:
            shelf = kept.open_shelf(out, {x: self.stored.get(x, {}) for x in _SHELF_RECORD})
            for one in self.leaving:
                kept.put_away(out, one.key, one.span, shelf, one.identity)
                moved[one] = one._replace(place=shelf, key=one.identity)

        folder.write(manifest.FILE, manifest.to_text(self.record))

        for unit, one, part in self.taken:
            chunks.write_chunk(out, unit, chunks.read_chunk(*moved.get(one, one)[:3]).within(part))
        named = self._named()
        for one in self.loose:
            spans = named.get(one.identity, [])
            if one.place in self.makers and _covered([*spans, one.span]) == _covered(spans):
                for path in chunks.files(*moved.get(one, one)[:3]):
                    path.unlink(missing_ok=True)
        kept.tidy(out)


def _is_sound(one: _Stored) -> bool:
    try:
        chunks.read_chunk(*one[:3])
    except InputError:
        return False
    return True


def _edited(old: dict[str, Any], new: dict[str, Any]) -> bool:
    before = old.get("plugins", {})
    return any(before.get(name, code) != code for name, code in new.get("plugins", {}).items())


def _covered(spans: Iterable[range]) -> int:
    """Count the numbers that are in any of the ranges, which may overlap."""
    count = reached = 0
    for span in sorted(spans, key=lambda span: span.start):
        count += len(range(max(span.start, reached), span.stop))
        reached = max(reached, span.stop)
    return count
