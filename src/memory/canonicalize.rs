//! Keeping the parts of arrays few.
//!
//! At a loop head the elements that the loop has touched are folded together, which leaves a part
//! whose bound moves with the loop. Parts that are empty or say nothing go.

use std::rc::Rc;

use super::access::{ArrayAt, Place};
use super::symbols::is_summary;
use super::value::Piece;
use super::{Contents, Field, Fill, Item, Label, Memory, Node, NodeId, Part, Shape, Span, Value};
use crate::numeric::Domain;

/// So many more parts are kept of an array that is partly sorted, for the elements at its cursors.
const SORTING_PARTS: usize = 3;

/// Where in a loop arrays are canonical.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Body,
    Head,
    /// At the head, after the first few rounds.
    Settled,
}

impl Memory {
    pub(super) fn arrays_in(&self, place: &Place) -> Vec<ArrayAt> {
        let fields = self
            .contents(place)
            .fields
            .iter()
            .enumerate()
            .filter(|entry| entry.1.array().is_some());
        fields.map(|(field, _)| ArrayAt { place: place.clone(), field }).collect()
    }

    /// Drops the parts of an object's arrays that are empty, before what they hold is lost.
    pub(super) fn canonicalize_arrays(&mut self, id: NodeId) {
        if !self.setting.tracing {
            self.arrays_in(&Place::of(id))
                .iter()
                .for_each(|at| self.canonicalize(at, usize::MAX, Phase::Body));
        }
    }

    /// Canonicalizes every object, and says whether any has an array. Once a loop has settled, an
    /// element that is still alone amid one part was reached at random, and goes back into it.
    /// So do the elements of a loop that leaves gaps.
    pub fn canonicalize_all_arrays(&mut self, most: usize, phase: Phase) -> bool {
        let objects = self.select(|_, node| {
            node.shape == Shape::Object && !node.owned && node.contents.has_arrays()
        });
        for &id in &objects {
            // An earlier merge may have made it part of a tree.
            let node = self.get(id).filter(|node| !node.owned || !self.forestry.has_trees());
            for at in node.map_or_else(Vec::new, |_| self.arrays_in(&Place::of(id))) {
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
                }) && !(*range.start()..*range.end()).any(|part| self.is_bound_needed(&at, part))
                {
                    let last = if self.parts(&at)[*range.end()].span == Span::Empty {
                        range.end() - 1
                    } else {
                        *range.end()
                    };
                    self.merge(&at, *range.start()..=last);
                }
                self.canonicalize(&at, most, phase);
            }
        }
        !objects.is_empty()
    }

    /// Forgets the elements of the objects that are nothing but an array of numbers. Their strings stay.
    pub fn blur_number_arrays(&mut self) {
        let is_plain = |node: &Node| {
            node.shape == Shape::Object
                && !node.owned
                && node.record.is_none()
                && node.contents.fill != Fill::Initial
                && node.contents.has_arrays()
        };
        for id in self.select(|_, node| is_plain(node)) {
            let mut has_pointers = false;
            let see = &mut |piece: Piece<'_>, _| has_pointers |= matches!(piece, Piece::Pointer(_));
            self.node(id).contents.visit(see, false);
            if !has_pointers {
                self.node_mut(id).contents = Contents::filled(Fill::LOST);
            }
        }
    }

    /// Whether the bound after a part lies at a cursor, in the array or in a tree below it, or ends
    /// the elements that own blocks.
    fn is_bound_needed(&self, at: &ArrayAt, part: usize) -> bool {
        self.is_at_cursor(at, part)
            || self.ends_owners(at, part)
            || self.parts(at)[part..=part + 1].iter().any(|own| self.leads_to_cursor(own))
    }

    /// Replaces the templates that say nothing by a plain fill, so that their bounds can go too.
    fn forget_vague_parts(&mut self, at: &ArrayAt) {
        use Domain;
        let is_vague = |field: &Field| match &field.item {
            Item::Cell(Value::Fill(Fill::Any(_))) => true,
            Item::Cell(Value::Int(int)) => {
                let (low, high) = self.quick_range(&int.value);
                let is_alone = |symbol| {
                    is_summary(symbol)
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
            .filter(|(_, part)| !part.is_in_run() && part.element.fields.iter().all(is_vague))
            .map(|entry| entry.0)
            .collect();
        vague
            .into_iter()
            .for_each(|part| self.array_mut(at).parts[part].element = Contents::filled(Fill::LOST));
    }

    pub(super) fn canonicalize_part(
        &mut self,
        at: &ArrayAt,
        part: usize,
        most: usize,
        phase: Phase,
    ) {
        if self.parts(at)[part].span == Span::One {
            self.arrays_in(&at.part(part))
                .iter()
                .for_each(|inner| self.canonicalize(inner, most, phase));
        }
    }

    fn canonicalize(&mut self, at: &ArrayAt, most: usize, phase: Phase) {
        let round = (phase != Phase::Body).then(|| self.setting.label.get());
        self.drop_empty_parts(at);
        self.forget_vague_parts(at);
        self.forget_popped(at);
        (0..self.parts(at).len()).for_each(|part| self.canonicalize_part(at, part, most, phase));
        loop {
            let parts = self.parts(at);
            let pairs = (0..parts.len() - 1).filter(|&part| parts[part + 1].span != Span::Empty);
            let costs = pairs.map(|part| {
                let least = if self.is_bound_needed(at, part) { 3 } else { 0 };
                (merge_cost(&parts[part], &parts[part + 1], round).max(least), part)
            });
            let spare = if parts.iter().any(Part::is_in_run) { SORTING_PARTS } else { 0 };
            match costs.min() {
                Some((cost, part)) if cost == 0 || parts.len().saturating_sub(spare) > most => {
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
            for part in &mut Rc::make_mut(array).parts {
                part.label = if part.label == from { to } else { part.label };
                relabel(&mut part.element, from, to);
            }
        }
    }
}
