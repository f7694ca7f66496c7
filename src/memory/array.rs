//! Array parts: splitting an array at symbolic indices, and merging the parts again.
//!
//! An access splits its element off. At a loop head the elements that the loop has touched are
//! folded together, which leaves a part whose bound moves with the loop. This is the partitioning
//! that Gopan and others leave as future work in *Numeric Domains with Summarized Dimensions*.

use std::ops::RangeInclusive;

use super::access::{ArrayAt, Place, divide};
use super::template::Foldee;
use super::{
    Contents, Fill, Item, Label, Memory, Node, NodeId, OPEN, Part, Span, Split, Value, constant_of,
};
use crate::numeric::{Constraint, Linear};

/// Where in a loop arrays are tidied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Body,
    Head,
    /// At the head, after the first few rounds.
    Settled,
}

impl Memory {
    fn parts(&self, at: &ArrayAt) -> &[Part] {
        &self.array(at).parts
    }

    /// The start of the part after this one, unless it is the last with any element.
    fn bound_after(&self, at: &ArrayAt, part: usize) -> Option<&Linear> {
        self.parts(at).get(part + 1).filter(|next| next.span != Span::Empty).map(|next| &next.start)
    }

    fn last_starting_by(&self, at: &ArrayAt, index: &Linear) -> usize {
        let parts = self.parts(at);
        crate::memory::charge(parts.len());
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
        let one =
            Part { start, span: Span::One, element: self.instantiate(&template).contents, label };
        let mut after = Part { start: index + 1, ..part.clone() };
        match (has_before, has_after) {
            (true, true) => after.element = self.duplicate(&template).contents,
            (false, false) => self.discard(&template),
            _ => {}
        }
        let parts = [has_before.then_some(part), Some(one), has_after.then_some(after)];
        self.array_mut(at).parts.splice(found..=found, parts.into_iter().flatten());
        Ok(found + usize::from(has_before))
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
        parts.insert(
            found + 1,
            Part { start: index.clone(), span: Span::Many, element, label: part.label },
        );
        Ok(found + 1)
    }

    /// Makes neighbouring parts one.
    pub(super) fn merge(&mut self, at: &ArrayAt, range: RangeInclusive<usize>) {
        let first = *range.start();
        for _ in range.skip(1) {
            let element = self.merged_element(at, first);
            let parts = &mut self.array_mut(at).parts;
            let second = parts.remove(first + 1);
            let keeps_label = parts[first].span != Span::One || second.span == Span::One;
            let label = if keeps_label { parts[first].label } else { second.label };
            parts[first] =
                Part { start: parts[first].start.clone(), span: Span::Many, element, label };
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
            self.tidy_part(at, part, usize::MAX, Phase::Head);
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

    fn drop_empty_parts(&mut self, at: &ArrayAt) {
        for part in (0..self.parts(at).len()).rev() {
            if self.parts(at).len() > 1 && self.is_empty_part(at, part) {
                self.discard(&Node::around(self.parts(at)[part].element.clone()));
                let parts = &mut self.array_mut(at).parts;
                if part + 1 == parts.len() {
                    parts[part].span = Span::Empty;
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
                ..part.clone()
            })
        });
        let whole = field.end == OPEN || (field.end - field.start).is_multiple_of(stride);
        let Some(parts) = moved.collect::<Option<Vec<_>>>().filter(|_| whole) else { return false };
        *self.array_mut(at) = super::Array { stride, parts };
        true
    }

    fn arrays_in(&self, place: &Place) -> Vec<ArrayAt> {
        let fields = self
            .contents(place)
            .fields
            .iter()
            .enumerate()
            .filter(|entry| entry.1.array().is_some());
        fields.map(|(field, _)| ArrayAt { place: place.clone(), field }).collect()
    }

    /// Drops the parts of an object's arrays that are empty, before what they hold is lost.
    pub(super) fn tidy_arrays(&mut self, id: NodeId) {
        if !self.setting.tracing {
            self.arrays_in(&Place::of(id))
                .iter()
                .for_each(|at| self.tidy(at, usize::MAX, Phase::Body));
        }
    }

    /// Tidies every object, and says whether any has an array. Once a loop has settled, an
    /// element that is still alone amid one part was reached at random, and goes back into it.
    /// So do the elements of a loop that leaves gaps.
    pub fn tidy_all_arrays(&mut self, most: usize, phase: Phase) -> bool {
        let objects = self.select(|_, node| {
            node.shape == super::Shape::Object && !node.owned && node.contents.has_arrays()
        });
        for &id in &objects {
            for at in self.get(id).map_or_else(Vec::new, |_| self.arrays_in(&Place::of(id))) {
                let label = self.setting.label.get();
                let is_stray = |parts: &[Part]| {
                    let spans = [0, 1, 2].map(|index| parts[index].span);
                    spans == [Span::Many, Span::One, Span::Many]
                        && parts[0].label == parts[2].label
                        && parts[1].label == label
                };
                let is_sparse = |parts: &[Part]| {
                    parts[0].label != label && parts[1].label == label && parts[3].label == label
                };
                let stray = self
                    .parts(&at)
                    .windows(3)
                    .position(is_stray)
                    .filter(|_| phase == Phase::Settled)
                    .map(|first| first..=first + 2);
                if let Some(range) = stray.or_else(|| {
                    self.parts(&at)
                        .windows(5)
                        .position(is_sparse)
                        .filter(|_| phase != Phase::Body)
                        .map(|first| first..=first + 4)
                }) {
                    let last = if self.parts(&at)[*range.end()].span == Span::Empty {
                        range.end() - 1
                    } else {
                        *range.end()
                    };
                    self.merge(&at, *range.start()..=last);
                }
                self.tidy(&at, most, phase);
            }
        }
        !objects.is_empty()
    }

    /// Replaces the templates that say nothing by a plain fill, so that their bounds can go too.
    fn forget_vague_parts(&mut self, at: &ArrayAt) {
        use crate::numeric::Domain;
        let is_vague = |field: &super::Field| match &field.item {
            Item::Cell(Value::Fill(Fill::Any(_))) => true,
            Item::Cell(Value::Int(int)) => {
                let (low, high) = self.quick_range(&int.value);
                let is_alone = |symbol| {
                    super::symbols::is_summary(symbol)
                        && self
                            .numbers
                            .constraints_on(symbol)
                            .iter()
                            .all(|fact| fact.expression().terms().len() == 1)
                };
                high.saturating_sub(low) >= (1 << int.bits) - 1 - i128::from(int.bits > 8) * 4
                    && int.value.dims().all(is_alone)
            }
            _ => false,
        };
        let parts = self
            .parts(at)
            .iter()
            .enumerate()
            .filter(|(_, part)| part.span == Span::Many && !part.element.fields.is_empty());
        let vague: Vec<usize> = parts
            .filter(|(_, part)| part.element.fields.iter().all(is_vague))
            .map(|entry| entry.0)
            .collect();
        vague
            .into_iter()
            .for_each(|part| self.array_mut(at).parts[part].element = Contents::filled(Fill::LOST));
    }

    fn tidy_part(&mut self, at: &ArrayAt, part: usize, most: usize, phase: Phase) {
        if self.parts(at)[part].span == Span::One {
            self.arrays_in(&at.part(part)).iter().for_each(|inner| self.tidy(inner, most, phase));
        }
    }

    fn tidy(&mut self, at: &ArrayAt, most: usize, phase: Phase) {
        let round = (phase != Phase::Body).then(|| self.setting.label.get());
        self.drop_empty_parts(at);
        self.forget_vague_parts(at);
        (0..self.parts(at).len()).for_each(|part| self.tidy_part(at, part, most, phase));
        loop {
            let parts = self.parts(at);
            let pairs = (0..parts.len() - 1).filter(|&part| parts[part + 1].span != Span::Empty);
            let costs = pairs.map(|part| (merge_cost(&parts[part], &parts[part + 1], round), part));
            match costs.min() {
                Some((cost, part)) if cost == 0 || parts.len() > most => {
                    self.merge(at, part..=part + 1)
                }
                _ => break,
            }
        }
    }

    /// Gives the parts that have one label another, in every array.
    pub fn relabel(&mut self, from: Label, to: Label) {
        for id in self.select(|_, node| has_label(&node.contents, from)) {
            relabel(&mut self.node_mut(id).contents, from, to);
        }
    }
}

/// How much a merge of two neighbours is likely to lose. An element stays apart until the `round`
/// of the loop that touched it is over.
fn merge_cost(left: &Part, right: &Part, round: Option<Label>) -> u32 {
    let is_blank = |part: &Part| part.element == Contents::filled(Fill::Uninitialized);
    let is_vague =
        |part: &Part| part.span == Span::Many && part.element == Contents::filled(Fill::LOST);
    let is_moving = |part: &Part| matches!(part.label, Label::Loop(_));
    match left.label {
        _ if left.label == right.label
            && is_moving(left)
            && (round == Some(left.label) || ![left.span, right.span].contains(&Span::One)) =>
        {
            0
        }
        _ if !is_moving(left)
            && !is_moving(right)
            && left.element == right.element
            && left.element.fields.is_empty()
            && !is_blank(left) =>
        {
            0
        }
        _ if is_vague(left) && is_vague(right) => 0,
        Label::Straight
            if right.label == left.label
                && [left.span, right.span] == [Span::Many; 2]
                && round.is_some() =>
        {
            0
        }
        _ if is_blank(left) != is_blank(right) => 4,
        _ if left.label == right.label => 1,
        _ if is_moving(left) || is_moving(right) => 3,
        _ => 2,
    }
}

fn has_label(contents: &Contents, label: Label) -> bool {
    let mut parts =
        contents.fields.iter().filter_map(|field| field.array()).flat_map(|array| &array.parts);
    parts.any(|part| part.label == label || has_label(&part.element, label))
}

fn relabel(contents: &mut Contents, from: Label, to: Label) {
    for field in &mut contents.fields {
        if let Item::Array(array) = &mut field.item {
            for part in &mut std::rc::Rc::make_mut(array).parts {
                part.label = if part.label == from { to } else { part.label };
                relabel(&mut part.element, from, to);
            }
        }
    }
}
