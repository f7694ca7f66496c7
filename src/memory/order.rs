//! Sorted arrays: the parts whose elements, read by index, form a monotone run.
//!
//! A summary's symbol says what holds of each element, and so cannot say that one is at most the
//! next. A mark on the parts does. A run may have gaps: an element that is overwritten leaves it,
//! and comes back if its new value fits. When an element is split off or folded back, the numeric
//! state learns how it compares with its neighbours, which gives the relations between parts that
//! Gopan and others draw for insertion sort in *Numeric Domains with Summarized Dimensions*.
//!
//! Runs start only under octagons and polyhedra.

use std::ops::BitAnd;

use serde::{Deserialize, Serialize};

use super::access::{ArrayAt, Place};
use super::{Memory, Part, Span, Value};
use crate::ir::Register;
use crate::numeric::{Constraint, Kind, Linear};

/// A way in which integers may be sorted. Equal neighbours are in every order.
#[derive(Clone, Copy)]
struct Order {
    signed: bool,
    descending: bool,
}

/// For each order, whether a part belongs to its array's run in that order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Runs(u8);

impl Order {
    fn all() -> impl Iterator<Item = Self> {
        (0..4).map(|index| Self { signed: index & 1 == 0, descending: index & 2 != 0 })
    }

    fn bit(self) -> u8 {
        1 << (u8::from(!self.signed) + 2 * u8::from(self.descending))
    }

    /// What grows along the run, if the part's elements are integers with this reading.
    fn key(self, part: &Part, stride: u64) -> Option<Linear> {
        let Value::Int(int) = part.element.cell(0, stride)? else { return None };
        (int.reads_as(self.signed) && u64::from(int.bits) == 8 * stride)
            .then(|| if self.descending { -int.value } else { int.value })
    }
}

impl Runs {
    pub const NONE: Self = Self(0);

    /// Whether the values ascend in one reading, and whether they descend.
    pub fn directions(self, signed: bool) -> [bool; 2] {
        [false, true].map(|descending| self.has(Order { signed, descending }))
    }

    fn has(self, order: Order) -> bool {
        self.0 & order.bit() != 0
    }

    fn orders(self) -> impl Iterator<Item = Order> {
        Order::all().filter(move |order| self.has(*order))
    }
}

impl BitAnd for Runs {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Part {
    pub(super) fn is_in_run(&self) -> bool {
        self.runs != Runs::NONE
    }
}

impl Memory {
    fn tracks_runs(&self) -> bool {
        self.setting.domain >= Kind::Octagons && self.setting.thorough && !self.setting.tracing
    }

    /// Takes the elements that hold a place out of their runs, after a write to it.
    pub(super) fn reorder(&mut self, place: &Place) {
        if !self.tracks_runs() {
            return;
        }
        for (depth, &(field, part)) in place.path.iter().enumerate() {
            let at = ArrayAt {
                place: Place { node: place.node, path: place.path[..depth].into() },
                field,
            };
            self.array_mut(&at).parts[part].runs = Runs::NONE;
            self.admit(&at, part);
        }
    }

    /// Adds a single element to each run that its value fits. It starts runs only in an array that
    /// has none.
    pub(super) fn admit(&mut self, at: &ArrayAt, part: usize) {
        if !self.tracks_runs() || self.parts(at)[part].span != Span::One {
            return;
        }
        let others = self.parts(at).iter().enumerate().filter(|entry| entry.0 != part);
        let begun = Runs(others.fold(0, |bits, entry| bits | entry.1.runs.0));
        for order in Order::all().filter(|order| begun == Runs::NONE || begun.has(*order)) {
            let (stride, parts) = (self.array(at).stride, self.parts(at));
            let Some(key) = order.key(&parts[part], stride) else { continue };
            // Towards the front, the keys of the opposite order grow.
            let opposite = Order { descending: !order.descending, ..order };
            let [before, after] = [&parts[..part], &parts[part + 1..]]
                .map(|side| side.iter().filter(|other| other.runs.has(order)));
            if !parts[part].runs.has(order)
                && self.precedes(&key, after, order, stride)
                && self.precedes(&-key, before.rev(), opposite, stride)
            {
                self.array_mut(at).parts[part].runs.0 |= order.bit();
            }
        }
    }

    /// Whether `key` is at most those of a run's parts. A single element vouches for all that
    /// follow it; a template cannot, since it may describe none.
    fn precedes<'p>(
        &self,
        key: &Linear,
        run: impl Iterator<Item = &'p Part>,
        order: Order,
        stride: u64,
    ) -> bool {
        for part in run {
            if !order.key(part, stride).is_some_and(|other| self.at_most(key, other)) {
                return false;
            }
            if part.span == Span::One {
                break;
            }
        }
        true
    }

    /// Tells the numeric state how an element that was just split off compares with the other
    /// single elements of its runs, and with the `rests` of its part. If a rest is empty, its
    /// symbols may take this element's value; those of other templates are not so free.
    pub(super) fn relate_element(&mut self, at: &ArrayAt, part: usize, rests: [bool; 2]) {
        if !self.parts(at)[part].is_in_run() {
            return;
        }
        let is_rest = |other: usize| rests[0] && other + 1 == part || rests[1] && other == part + 1;
        let (stride, parts) = (self.array(at).stride, self.parts(at));
        let mut facts = Vec::new();
        for (index, other) in parts.iter().enumerate().filter(|entry| entry.0 != part) {
            let shared = (parts[part].runs & other.runs).orders();
            for order in shared.filter(|_| other.span == Span::One || is_rest(index)) {
                let [first, second] =
                    [index.min(part), index.max(part)].map(|k| order.key(&parts[k], stride));
                facts.extend(first.zip(second).map(|(low, high)| Constraint::at_most(low, high)));
            }
        }
        facts.into_iter().for_each(|fact| self.know(fact));
    }

    /// Of a part and the next, those that are single elements of a run.
    pub(super) fn ends_of_merge(&self, at: &ArrayAt, first: usize) -> [Option<Part>; 2] {
        [first, first + 1].map(|part| {
            Some(&self.parts(at)[part]).filter(|p| p.span == Span::One && p.is_in_run()).cloned()
        })
    }

    /// Bounds a merged part that is sorted by the single elements that it begins and ends with.
    pub(super) fn bound_by_ends(&mut self, at: &ArrayAt, part: usize, ends: &[Option<Part>; 2]) {
        let stride = self.array(at).stride;
        for order in self.parts(at)[part].runs.orders() {
            let Some(key) = order.key(&self.parts(at)[part], stride) else { continue };
            let [first, last] = ends.each_ref().map(|end| order.key(end.as_ref()?, stride));
            let low = first.map(|first| Constraint::at_most(first, &key));
            let high = last.map(|last| Constraint::at_most(&key, last));
            low.into_iter().chain(high).for_each(|fact| self.know(fact));
        }
    }

    /// The registers of the innermost frame that hold the index at which a part starts, and their
    /// values.
    pub(super) fn cursors_at<'m>(
        &'m self,
        part: &'m Part,
    ) -> impl Iterator<Item = (Register, &'m Linear)> {
        let registers = self.frames.last().into_iter().flat_map(|frame| frame.iter());
        registers.filter_map(move |(register, value)| match value {
            Value::Int(int) if self.holds(&Constraint::equal(&int.value, &part.start)) => {
                Some((register, &int.value))
            }
            _ => None,
        })
    }

    /// Whether the bound after a part is worth keeping though one loop touched both sides: a run
    /// of unknown values meets it, and a variable holds it or the index of the element before it.
    pub(super) fn is_at_cursor(&self, at: &ArrayAt, part: usize) -> bool {
        let (stride, pair) = (self.array(at).stride, &self.parts(at)[part..=part + 1]);
        let is_sorted = |part: &Part| {
            let mut keys = part.runs.orders().filter_map(|order| order.key(part, stride));
            keys.any(|key| key.as_constant().is_none())
        };
        let is_held = |part: &Part| self.cursors_at(part).next().is_some();
        pair.iter().any(is_sorted)
            && (is_held(&pair[1]) || pair[0].span == Span::One && is_held(&pair[0]))
    }
}
