//! Products of variables.
//!
//! Each product of two symbols is a symbol of its own. It is tied to its factors by their bounds,
//! and to the products that share a factor by monotonicity. So `r < rows` gives
//! `r * columns + columns <= rows * columns`, which is linear in the two products.

use std::collections::BTreeSet;

use super::Step;
use crate::ir::Operator;
use crate::memory::{Derivation, Value};
use crate::numeric::{Constraint, Dim, Linear};

/// A larger bound is that of a type, and would only breed useless relations.
const LARGEST_FACTOR: i128 = 1 << 20;

impl Step<'_, '_> {
    pub fn product(&mut self, left: &Linear, right: &Linear) -> Linear {
        let [left, right] = [left, right].map(|side| self.state.memory.simplified(side));
        if let Some((factor, other)) =
            left.as_constant().map(|c| (c, &right)).or(right.as_constant().map(|c| (c, &left)))
        {
            return other.scale(factor);
        }
        if !self.is_thorough() || left.terms().len() * right.terms().len() > 4 {
            return self.bounded_product(&left, &right);
        }
        let mut sum = right.scale(left.constant())
            + (&left - Linear::from(left.constant().clone())).scale(right.constant());
        for ((first, factor), (second, other_factor)) in
            left.terms().iter().flat_map(|a| right.terms().iter().map(move |b| (a, b)))
        {
            sum = sum
                + self
                    .monomial(*first.min(second), *first.max(second))
                    .scale(&(factor * other_factor));
        }
        sum
    }

    fn bounded_product(&mut self, left: &Linear, right: &Linear) -> Linear {
        let [(a, b), (c, d)] = [left, right].map(|side| self.state.memory.quick_range(side));
        let corners = [(a, c), (a, d), (b, c), (b, d)].map(|(x, y)| x.saturating_mul(y));
        let far = |corner: Option<i128>, none: i128| {
            corner.filter(|c| c.unsigned_abs() < 1 << 126).unwrap_or(none)
        };
        let range =
            (far(corners.into_iter().min(), i128::MIN), far(corners.into_iter().max(), i128::MAX));
        self.derived(Operator::Multiply, left, right, range)
    }

    fn monomial(&mut self, first: Dim, second: Dim) -> Linear {
        let factors = [first, second].map(Linear::from);
        let product = self.bounded_product(&factors[0], &factors[1]);
        let [(a, b), (c, d)] =
            factors.each_ref().map(|factor| self.state.memory.quick_range(factor));
        // The product of the distances from two bounds has a known sign.
        for (x, y, same_side) in [(a, c, true), (a, d, false), (b, c, false)] {
            if let (Some(x), Some(y)) = (small(x), small(y)) {
                let plane = &factors[0] * y + &factors[1] * x - x * y;
                self.state.memory.know(if same_side {
                    Constraint::at_most(plane, &product)
                } else {
                    Constraint::at_most(&product, plane)
                });
            }
        }
        for (derivation, other) in self.state.memory.derivations().to_vec() {
            let Derivation::Apply(Operator::Multiply, left, right) = derivation else { continue };
            for (theirs, mine) in [[&left, &right], [&right, &left]]
                .into_iter()
                .flat_map(|theirs| [(theirs, [0, 1]), (theirs, [1, 0])])
            {
                let shared = &factors[mine[0]];
                if theirs[0] == shared
                    && theirs[1] != &factors[mine[1]]
                    && self.state.memory.at_most(0, shared)
                {
                    let scales = self.scales(theirs[1]).into_iter().map(|scale| (scale, 1));
                    let own = self.scales(&factors[mine[1]]).into_iter().filter(|own| *own > 1);
                    for (scale, own) in scales.chain(own.map(|own| (1, own))) {
                        let difference = theirs[1] * scale - &factors[mine[1]] * own;
                        let gap = Linear::from(other) * scale - &product * own;
                        self.tie(&gap, shared, &difference);
                    }
                }
            }
        }
        product
    }

    /// States what follows from `gap` being `shared`, which is not negative, times `difference`.
    fn tie(&mut self, gap: &Linear, shared: &Linear, difference: &Linear) {
        let (low, high) = self.state.memory.range(difference);
        if let Some(low) = small(low) {
            self.state.memory.know(Constraint::at_most(shared * low, gap));
        }
        if let Some(high) = small(high) {
            self.state.memory.know(Constraint::at_most(gap, shared * high));
        }
    }

    /// The multiples of a factor that are worth comparing with: itself, and those that registers
    /// hold. An index runs up to `height`, also where that is `16 * blocks`.
    fn scales(&self, factor: &Linear) -> BTreeSet<i128> {
        let registers =
            self.state.memory.frames().last().into_iter().flat_map(|frame| frame.iter());
        let multiples = registers.filter_map(|(_, value)| match (value, factor.terms()) {
            (Value::Int(int), [(symbol, _)]) if int.value.terms().len() == 1 => {
                int.value.coefficient(*symbol).to_i128().filter(|scale| *scale > 0)
            }
            _ => None,
        });
        multiples.chain([1]).collect()
    }
}

fn small(bound: i128) -> Option<i128> {
    (bound.unsigned_abs() <= LARGEST_FACTOR as u128).then_some(bound)
}
