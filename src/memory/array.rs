//! Array parts: splitting an array at symbolic indices, and merging the parts again.
//!
//! An access splits its element off, and [`canonicalize`](super::canonicalize) folds it back. This is the
//! partitioning that Gopan and others leave as future work in *Numeric Domains with Summarized
//! Dimensions*.

use std::ops::RangeInclusive;

use super::access::{ArrayAt, divide};
use super::template::Foldee;
use super::{
    Array, Contents, Fill, Label, Memory, Node, OPEN, Part, Phase, Runs, Span, Split, Value,
    charge, constant_of,
};
use crate::numeric::{Constraint, Linear};

impl Memory {
    pub(super) fn parts(&self, at: &ArrayAt) -> &[Part] {
        &self.array(at).parts
    }

    /// The start of the part after this one, unless it is the last with any element.
    fn bound_after(&self, at: &ArrayAt, part: usize) -> Option<&Linear> {
        self.parts(at).get(part + 1).filter(|next| next.span != Span::Empty).map(|next| &next.start)
    }

    fn last_starting_by(&self, at: &ArrayAt, index: &Linear) -> usize {
        let parts = self.parts(at);
        charge(parts.len());
        (1..parts.len())
            .rfind(|&k| parts[k].span != Span::Empty && self.at_most(&parts[k].start, index))
            .unwrap_or(0)
    }

    /// The one part that holds `index`, or that ends at it unless `strictly`. Where that is not
    /// known, the candidates are merged.
    fn locate(&mut self, at: &ArrayAt, index: &Linear, strictly: bool) -> Result<usize, Split> {
        let before = |bound: &Linear| Constraint::at_most(index + i128::from(strictly), bound);
        for attempt in 0.. {
            let first = self.last_starting_by(at, index);
            let ends = |part: &usize| {
                self.bound_after(at, *part).is_none_or(|bound| self.holds(&before(bound)))
            };
            let last = (first..).find(ends).unwrap_or(first);
            match self.bound_after(at, first) {
                Some(bound) if first < last && self.setting.tracing => {
                    return Err(Split(Constraint::less(index, bound)));
                }
                Some(_) if first < last && attempt == 0 => self.drop_empty_parts(at),
                _ => {
                    if strictly && first < last {
                        self.spare_borrowed(at, (first, last), index)?;
                    }
                    // A loop that comes back to what it has touched has no frontier, so all that
                    // it may touch from now on is one part.
                    let label = self.setting.label.get();
                    let returns = matches!(label, Label::Loop(_))
                        && first < last
                        && self.parts(at)[first..=last].iter().any(|part| part.label == label);
                    let spans_all = returns
                        && strictly
                        && self.parts(at)[first].label != label
                        && self.parts(at)[last].label != label;
                    self.merge(at, first..=last);
                    if spans_all {
                        self.array_mut(at).parts[first].label = label;
                    }
                    return Ok(first);
                }
            }
        }
        unreachable!("the second attempt merges")
    }

    /// Makes the element at `index` a part of its own.
    pub(super) fn isolate(&mut self, at: &ArrayAt, index: &Linear) -> Result<usize, Split> {
        let found = self.locate(at, index, true)?;
        let label = self.setting.label.get();
        let part = self.parts(at)[found].clone();
        if part.span == Span::One {
            if part.label != label {
                self.array_mut(at).parts[found].label = label;
            }
            return Ok(found);
        }
        let has_before = !self.at_most(index, &part.start);
        let has_after =
            self.parts(at).get(found + 1).is_none_or(|next| !self.at_most(&next.start, index + 1));
        let template = Node::around(part.element.clone());
        let start = if has_before { index.clone() } else { part.start.clone() };
        let element = self.instantiate(&template).contents;
        let one = Part { start, span: Span::One, element, label, runs: part.runs };
        let mut after = Part { start: index + 1, ..part.clone() };
        match (has_before, has_after) {
            (true, true) => after.element = self.duplicate(&template).contents,
            (false, false) => self.discard(&template),
            _ => {}
        }
        let parts = [has_before.then_some(part), Some(one), has_after.then_some(after)];
        self.array_mut(at).parts.splice(found..=found, parts.into_iter().flatten());
        let found = found + usize::from(has_before);
        self.relate_element(at, found, [has_before, has_after]);
        Ok(found)
    }

    /// Makes a part start at `index`, and returns that part.
    pub(super) fn cut(&mut self, at: &ArrayAt, index: &Linear) -> Result<usize, Split> {
        let found = self.locate(at, index, false)?;
        let part = self.parts(at)[found].clone();
        if self.at_most(index, &part.start) {
            return Ok(found);
        }
        if self.parts(at).get(found + 1).is_some_and(|next| self.at_most(&next.start, index)) {
            return Ok(found + 1);
        }
        if part.span == Span::One && self.setting.tracing {
            return Err(Split(Constraint::at_most(index, &part.start)));
        }
        let element = self.duplicate(&Node::around(part.element)).contents;
        let parts = &mut self.array_mut(at).parts;
        parts[found].span = Span::Many;
        parts.insert(found + 1, Part { start: index.clone(), span: Span::Many, element, ..part });
        Ok(found + 1)
    }

    /// Makes neighbouring parts one.
    pub(super) fn merge(&mut self, at: &ArrayAt, range: RangeInclusive<usize>) {
        let first = *range.start();
        for _ in range.skip(1) {
            [first, first + 1].into_iter().for_each(|part| self.admit(at, part));
            let ends = self.ends_of_merge(at, first);
            let element = self.merged_element(at, first);
            let parts = &mut self.array_mut(at).parts;
            let second = parts.remove(first + 1);
            let keeps_label = parts[first].span != Span::One || second.span == Span::One;
            let label = if keeps_label { parts[first].label } else { second.label };
            let (start, runs) = (parts[first].start.clone(), parts[first].runs & second.runs);
            parts[first] = Part { start, span: Span::Many, element, label, runs };
            self.bound_by_ends(at, first, &ends);
        }
    }

    fn merged_element(&mut self, at: &ArrayAt, first: usize) -> Contents {
        let pair = |memory: &Self| {
            let foldee = |part: &Part| Foldee {
                node: Node::around(part.element.clone()),
                template: part.span != Span::One,
            };
            [first, first + 1].map(|part| foldee(&memory.parts(at)[part]))
        };
        if !self.setting.thorough || self.setting.tracing {
            let stride = self.array(at).stride;
            return self.cutting(|memory, cutter| {
                let [left, right] = pair(memory)
                    .map(|side| side.node.contents.blurred(0..stride, &mut cutter.lost));
                Contents::filled(left.join(right))
            });
        }
        for part in [first, first + 1] {
            self.canonicalize_part(at, part, usize::MAX, Phase::Head);
            self.fold_owned_chains(self.parts(at)[part].element.nodes());
        }
        let [left, right] = pair(self);
        let folded = self.fold(&left, &right, true).or_else(|| {
            self.disown(
                [&left, &right].iter().flat_map(|side| side.node.contents.nodes()).collect(),
            );
            let [left, right] = pair(self);
            self.fold(&left, &right, false)
        });
        let mut element = folded.expect("a fold that owns nothing succeeds").contents;
        if let Some(Value::Fill(fill)) = element.cell(0, self.array(at).stride) {
            element = Contents::filled(fill);
        }
        element
    }

    fn is_empty_part(&self, at: &ArrayAt, part: usize) -> bool {
        let (parts, field) = (self.parts(at), &self.contents(&at.place).fields[at.field]);
        if parts[part].span != Span::Many {
            return false;
        }
        if let Some(next) = parts.get(part + 1) {
            return self.at_most(&next.start, &parts[part].start);
        }
        let offset =
            &parts[part].start * i128::from(self.array(at).stride) + i128::from(field.start);
        field.end != OPEN && self.at_most(field.end, &offset)
            || at.place.path.is_empty() && self.at_most(&self.node(at.place.node).size, &offset)
    }

    pub(super) fn drop_empty_parts(&mut self, at: &ArrayAt) {
        for part in (0..self.parts(at).len()).rev() {
            if self.parts(at).len() > 1 && self.is_empty_part(at, part) {
                self.discard(&Node::around(self.parts(at)[part].element.clone()));
                let parts = &mut self.array_mut(at).parts;
                if part + 1 == parts.len() {
                    (parts[part].span, parts[part].runs) = (Span::Empty, Runs::NONE);
                    parts[part].element = Contents::filled(Fill::Uninitialized);
                } else {
                    parts.remove(part);
                    parts[0].start = 0.into();
                }
            }
        }
    }

    /// Gives an array of plain fills another stride, if its bounds allow.
    pub(super) fn restride(&mut self, at: &ArrayAt, stride: u64) -> bool {
        let (array, field) = (self.array(at), &self.contents(&at.place).fields[at.field]);
        let moved = array.parts.iter().map(|part| {
            let (start, rest) = divide(&(&part.start * i128::from(array.stride)), stride);
            let span = if part.span == Span::Empty { Span::Empty } else { Span::Many };
            (constant_of(&rest) == Some(0) && part.element.fields.is_empty()).then(|| Part {
                start,
                span,
                runs: Runs::NONE,
                ..part.clone()
            })
        });
        let whole = field.end == OPEN || (field.end - field.start).is_multiple_of(stride);
        let Some(parts) = moved.collect::<Option<Vec<_>>>().filter(|_| whole) else { return false };
        *self.array_mut(at) = Array { stride, parts };
        true
    }
}
