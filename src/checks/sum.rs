//! Linear expressions in machine numbers, which can be stored and can leave their thread.

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use crate::numeric::{Dim, Linear};
use crate::state::Term;
use crate::state::{Aspect, PathId};

/// An operation whose result does not fit gives `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Sum {
    /// The index of each dimension, in order, with its factor, which is not zero.
    terms: SmallVec<[(u32, i64); 1]>,
    pub constant: i128,
}

impl Sum {
    /// The expression with its symbols renamed, if its numbers are whole.
    pub fn of(expression: &Linear, mut rename: impl FnMut(Dim) -> Option<Dim>) -> Option<Self> {
        let mut sum = Self::from(expression.constant().to_i128()?);
        for (symbol, factor) in expression.terms() {
            sum.add_term(rename(*symbol)?, factor.to_i128()?)?;
        }
        Some(sum)
    }

    /// The bound which says that a term is at least 1.
    pub fn holds(term: Term) -> Self {
        Self { terms: smallvec![(term.dim().index(), -1)], constant: 1 }
    }

    /// The bound which says that a string ends within its block.
    pub fn terminated(path: PathId) -> Self {
        let [size, length] = [Aspect::Size, Aspect::Length].map(|of| Term(path, of).dim().index());
        Self { terms: smallvec![(size, -1), (length, 1)], constant: 1 }
    }

    pub fn terms(&self) -> impl Iterator<Item = (Dim, i128)> {
        self.terms.iter().map(|&(index, factor)| (Dim::new(index), factor.into()))
    }

    /// The same sum, less the term of one dimension.
    pub fn without(&self, dim: Dim) -> Self {
        let terms = self.terms.iter().copied().filter(|term| term.0 != dim.index());
        Self { terms: terms.collect(), constant: self.constant }
    }

    pub fn factor(&self, dim: Dim) -> i128 {
        self.terms().find(|term| term.0 == dim).map_or(0, |term| term.1)
    }

    pub fn linear(&self) -> Linear {
        Linear::new(self.terms().map(|(dim, factor)| (dim, factor.into())), self.constant.into())
    }

    pub fn add_term(&mut self, dim: Dim, factor: i128) -> Option<()> {
        let factor = i64::try_from(factor).ok()?;
        match self.terms.binary_search_by_key(&dim.index(), |term| term.0) {
            Ok(at) => self.terms[at].1 = self.terms[at].1.checked_add(factor)?,
            Err(at) => self.terms.insert(at, (dim.index(), factor)),
        }
        self.terms.retain(|term| term.1 != 0);
        Some(())
    }

    pub fn add_multiple(&mut self, other: &Self, factor: i128) -> Option<()> {
        self.constant = self.constant.checked_add(other.constant.checked_mul(factor)?)?;
        other.terms().try_for_each(|(dim, own)| self.add_term(dim, own.checked_mul(factor)?))
    }

    /// Puts in for each dimension that has a range the end of it which makes the sum greatest.
    pub fn maximize(mut self, range: impl Fn(Dim) -> Option<(i128, i128)>) -> Option<Self> {
        for &(index, factor) in &self.terms {
            if let Some(range) = range(Dim::new(index)) {
                self.constant =
                    self.constant.checked_add(greatest_product(factor.into(), range)?)?;
            }
        }
        self.terms.retain(|term| range(Dim::new(term.0)).is_none());
        Some(self)
    }

    /// Its least and its greatest value. One that does not fit is the extreme of its side.
    pub fn range(&self, range: impl Fn(Dim) -> (i128, i128)) -> (i128, i128) {
        let (mut least, mut most) = (Some(self.constant), Some(self.constant));
        for (dim, factor) in self.terms() {
            let (low, high) = range(dim);
            least = least.and_then(|sum| sum.checked_add(greatest_product(factor, (high, low))?));
            most = most.and_then(|sum| sum.checked_add(greatest_product(factor, (low, high))?));
        }
        (least.unwrap_or(i128::MIN), most.unwrap_or(i128::MAX))
    }
}

fn greatest_product(factor: i128, (low, high): (i128, i128)) -> Option<i128> {
    factor.checked_mul(if factor < 0 { low } else { high })
}

impl From<i128> for Sum {
    fn from(constant: i128) -> Self {
        Self { terms: SmallVec::new(), constant }
    }
}

impl From<Term> for Sum {
    fn from(term: Term) -> Self {
        Self { terms: smallvec![(term.dim().index(), 1)], constant: 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(terms: &[(u32, i64)], constant: i128) -> Sum {
        Sum { terms: terms.into(), constant }
    }

    #[test]
    fn terms_stay_sorted_and_cancel() {
        let mut total = sum(&[(1, 2), (5, 3)], 1);
        assert_eq!(total.add_multiple(&sum(&[(0, 1), (1, 1)], 4), -2), Some(()));
        assert_eq!(total, sum(&[(0, -2), (5, 3)], -7));
    }

    #[test]
    fn bounds_take_the_right_end_of_each_range() {
        let total = sum(&[(0, -2), (1, 3)], 1);
        assert_eq!(total.range(|_| (1, 10)), (-16, 29));
        let first = |dim: Dim| (dim.index() == 0).then_some((1, 10));
        assert_eq!(total.maximize(first), Some(sum(&[(1, 3)], -1)));
    }

    #[test]
    fn an_overflow_is_never_a_small_bound() {
        let (mut total, any) = (sum(&[(0, 4)], -5), (i128::MIN, i128::MAX));
        assert_eq!(total.range(|_| any), any);
        assert_eq!(total.clone().maximize(|_| Some(any)), None);
        assert_eq!(total.add_multiple(&sum(&[(0, 2)], 0), i128::MAX), None);
    }
}
