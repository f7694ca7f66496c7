//! Dimensions, and linear expressions over them.

use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, Mul, Neg, Sub};
use std::rc::Rc;

use smallvec::SmallVec;

use super::{Number, charge};

/// A variable of a numeric domain. One that a state never mentions is unconstrained.
///
/// Dimensions are ordered by index, which stands for age: a dimension gets its symbolic bounds in
/// terms of older ones, so give parameters the low indices.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dim(pub(super) u32);

/// The lowest bit marks a rational dimension, and the highest a scratch one.
const RATIONAL: u32 = 1;
const SCRATCH: u32 = 1 << 31;

impl Dim {
    /// An integer-valued dimension. Panics unless `index` is below 2^30.
    pub const fn new(index: u32) -> Dim {
        assert!(index < 1 << 30, "a dimension's index must be below 2^30");
        Dim(index << 1)
    }

    /// A rational-valued dimension, distinct from the integer one of the same index.
    pub const fn rational(index: u32) -> Dim {
        Dim(Dim::new(index).0 | RATIONAL)
    }

    /// The index that this dimension was made with.
    pub const fn index(self) -> u32 {
        self.0 >> 1
    }

    /// Whether this dimension takes only integer values.
    pub const fn is_integer(self) -> bool {
        self.0 & RATIONAL == 0
    }

    /// A twin that no caller can name, to hold a second value during an assignment.
    pub(super) const fn scratch(self) -> Dim {
        Dim(self.0 | SCRATCH)
    }
}

impl fmt::Display for Dim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_integer() { 'd' } else { 'q' }, self.index())
    }
}

/// A sum of multiples of dimensions and a constant. Cloning one allocates nothing.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Linear {
    /// Sorted by dimension, with no zero coefficient, and `None` in place of empty.
    terms: Option<Rc<[(Dim, Number)]>>,
    constant: Number,
}

type Terms = SmallVec<[(Dim, Number); 8]>;

impl Linear {
    fn from_sorted(terms: Terms, constant: Number) -> Linear {
        charge(1 + terms.len());
        Linear { terms: (!terms.is_empty()).then(|| Rc::from(&terms[..])), constant }
    }

    /// The sum of `terms`, in any order, and `constant`.
    pub fn new(terms: impl IntoIterator<Item = (Dim, Number)>, constant: Number) -> Linear {
        let mut terms: Terms = terms.into_iter().collect();
        terms.sort_by_key(|term| term.0);
        terms.dedup_by(|later, earlier| {
            let same = later.0 == earlier.0;
            if same {
                earlier.1 = &earlier.1 + &later.1;
            }
            same
        });
        terms.retain(|term| !term.1.is_zero());
        Linear::from_sorted(terms, constant)
    }

    /// The dimensions with their nonzero coefficients, oldest first.
    #[inline]
    pub fn terms(&self) -> &[(Dim, Number)] {
        self.terms.as_deref().unwrap_or_default()
    }

    /// The constant term.
    #[inline]
    pub fn constant(&self) -> &Number {
        &self.constant
    }

    /// The value, if the expression names no dimension.
    #[inline]
    pub fn as_constant(&self) -> Option<&Number> {
        self.terms.is_none().then_some(&self.constant)
    }

    /// The dimension, if the expression is exactly one.
    pub fn as_dim(&self) -> Option<Dim> {
        match self.terms() {
            [(dim, factor)] if factor.is_one() && self.constant.is_zero() => Some(*dim),
            _ => None,
        }
    }

    /// The coefficient of `dim`, which is 0 if it does not occur.
    pub fn coefficient(&self, dim: Dim) -> Number {
        self.terms().iter().find(|term| term.0 == dim).map_or(Number::ZERO, |term| term.1.clone())
    }

    /// The dimensions that occur, oldest first.
    pub fn dims(&self) -> impl Iterator<Item = Dim> {
        self.terms().iter().map(|term| term.0)
    }

    /// This expression times `factor`.
    pub fn scale(&self, factor: &Number) -> Linear {
        if factor.is_one() {
            return self.clone();
        }
        if factor.is_zero() {
            return Linear::default();
        }
        charge(1 + self.terms().len());
        let scale = |(dim, coefficient): &(Dim, Number)| (*dim, coefficient * factor);
        let terms = self.terms.as_ref().map(|terms| terms.iter().map(scale).collect());
        Linear { terms, constant: &self.constant * factor }
    }

    /// Replaces, all at once, each dimension for which `replacement` gives an expression.
    pub fn substitute(&self, mut replacement: impl FnMut(Dim) -> Option<Linear>) -> Linear {
        let mut changed: Option<(Terms, Number)> = None;
        for (position, (dim, factor)) in self.terms().iter().enumerate() {
            if let Some(value) = replacement(*dim) {
                let (terms, constant) = changed.get_or_insert_with(|| {
                    (self.terms()[..position].into(), self.constant.clone())
                });
                terms.extend(value.terms().iter().map(|(dim, inner)| (*dim, inner * factor)));
                *constant = &*constant + &value.constant * factor;
            } else if let Some((terms, _)) = &mut changed {
                terms.push((*dim, factor.clone()));
            }
        }
        changed.map_or_else(|| self.clone(), |(terms, constant)| Linear::new(terms, constant))
    }

    /// Shows the expression with a name of the caller's choice for each dimension.
    pub fn display_with<N: fmt::Display>(&self, name: impl Fn(Dim) -> N) -> String {
        let mut parts: Vec<(bool, String)> = (self.terms().iter())
            .map(|(dim, factor)| match factor.abs() {
                size if size.is_one() => (factor.is_negative(), name(*dim).to_string()),
                size => (factor.is_negative(), format!("{size}*{}", name(*dim))),
            })
            .collect();
        if parts.is_empty() || !self.constant.is_zero() {
            parts.push((self.constant.is_negative(), self.constant.abs().to_string()));
        }
        let mut text = String::new();
        for (negative, part) in parts {
            text += match (text.is_empty(), negative) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            text += &part;
        }
        text
    }

    /// `self + factor * other`.
    pub(super) fn add_scaled(&self, factor: &Number, other: &Linear) -> Linear {
        let constant = &self.constant + factor * &other.constant;
        if other.terms.is_none() || factor.is_zero() {
            return self.with_constant(constant);
        }
        if self.terms.is_none() {
            return other.scale(factor).with_constant(constant);
        }
        let mut terms = Terms::new();
        let (mut left, mut right) = (self.terms(), other.terms());
        while let ([(x, a), left_rest @ ..], [(y, b), right_rest @ ..]) = (left, right) {
            let term;
            (term, left, right) = match x.cmp(y) {
                Ordering::Less => ((*x, a.clone()), left_rest, right),
                Ordering::Greater => ((*y, factor * b), left, right_rest),
                Ordering::Equal => ((*x, a + factor * b), left_rest, right_rest),
            };
            if !term.1.is_zero() {
                terms.push(term);
            }
        }
        terms.extend(left.iter().cloned());
        terms.extend(right.iter().map(|(dim, coefficient)| (*dim, factor * coefficient)));
        Linear::from_sorted(terms, constant)
    }

    pub(super) fn with_constant(&self, constant: Number) -> Linear {
        Linear { terms: self.terms.clone(), constant }
    }

    /// The newest dimension and its coefficient.
    pub(super) fn leading(&self) -> Option<&(Dim, Number)> {
        self.terms().last()
    }

    /// Whether the terms are those of `other` with the opposite signs.
    pub(super) fn opposes(&self, other: &Linear) -> bool {
        self.terms().len() == other.terms().len()
            && self.terms().iter().zip(other.terms()).all(|(a, b)| a.0 == b.0 && a.1 == -&b.1)
    }

    /// Orders expressions from the simplest on: by the number of terms, then by the coefficients.
    pub(super) fn complexity(&self) -> (usize, Number) {
        let largest = self.terms().iter().map(|term| term.1.abs()).max();
        (self.terms().len(), largest.unwrap_or_default())
    }

    pub(super) fn names(&self, dim: Dim) -> bool {
        self.dims().any(|named| named == dim)
    }

    pub(super) fn has_integer_dims(&self) -> bool {
        self.dims().all(Dim::is_integer)
    }

    /// The greatest common divisor of the coefficients.
    pub(super) fn content(&self) -> Number {
        self.terms().iter().fold(Number::ZERO, |common, term| term.1.gcd(&common))
    }

    /// The positive multiple whose coefficients are coprime integers.
    pub(super) fn primitive(&self) -> Linear {
        match self.content() {
            content if content.is_zero() || content.is_one() => self.clone(),
            content => self.scale(&(Number::ONE / content)),
        }
    }

    /// The primitive form of `self <= 0`, tightened if its dimensions are integers.
    pub(super) fn tightened(&self) -> Linear {
        let row = self.primitive();
        if row.has_integer_dims() { row.with_constant(row.constant.ceil()) } else { row }
    }

    /// The primitive multiple whose newest dimension has a positive coefficient.
    pub(super) fn oriented(&self) -> Linear {
        let primitive = self.primitive();
        if self.leading().is_some_and(|term| term.1.is_negative()) { -primitive } else { primitive }
    }

    /// Adds the multiple of `other`, which names `dim`, that cancels `dim`.
    pub(super) fn eliminate(&self, dim: Dim, other: &Linear) -> Linear {
        self.add_scaled(&(-self.coefficient(dim) / other.coefficient(dim)), other)
    }

    /// The value of `dim`, which must occur, that makes this expression zero.
    pub(super) fn solve_for(&self, dim: Dim) -> Linear {
        let factor = -Number::ONE / self.coefficient(dim);
        let others = self.terms().iter().filter(|term| term.0 != dim);
        let terms = others.map(|(dim, coefficient)| (*dim, coefficient * &factor)).collect();
        Linear::from_sorted(terms, &self.constant * &factor)
    }

    /// Replaces the first dimension of each pair by the second.
    pub(super) fn rename(&self, pairs: &[(Dim, Dim)]) -> Linear {
        self.substitute(|dim| pairs.iter().find(|pair| pair.0 == dim).map(|pair| pair.1.into()))
    }
}

impl From<Dim> for Linear {
    fn from(dim: Dim) -> Linear {
        Linear { terms: Some(Rc::new([(dim, Number::ONE)])), constant: Number::ZERO }
    }
}

impl From<&Linear> for Linear {
    fn from(expression: &Linear) -> Linear {
        expression.clone()
    }
}

macro_rules! from_constants {
    ($($constant:ty),*) => {$(
        impl From<$constant> for Linear {
            fn from(constant: $constant) -> Linear {
                Linear { terms: None, constant: constant.into() }
            }
        }
    )*};
}
from_constants!(Number, i128, i64, u64, i32);

impl Add for &Linear {
    type Output = Linear;
    fn add(self, other: &Linear) -> Linear {
        self.add_scaled(&Number::ONE, other)
    }
}
forward_owned!(Add, add, Linear);

impl Sub for &Linear {
    type Output = Linear;
    fn sub(self, other: &Linear) -> Linear {
        self.add_scaled(&Number::from(-1), other)
    }
}
forward_owned!(Sub, sub, Linear);

macro_rules! with_integers {
    ($($expression:ty),*) => {$(
        impl Add<i128> for $expression {
            type Output = Linear;
            fn add(self, value: i128) -> Linear {
                self.with_constant(&self.constant + Number::from(value))
            }
        }
        impl Sub<i128> for $expression {
            type Output = Linear;
            fn sub(self, value: i128) -> Linear {
                self.with_constant(&self.constant - Number::from(value))
            }
        }
        impl Mul<i128> for $expression {
            type Output = Linear;
            fn mul(self, value: i128) -> Linear {
                self.scale(&value.into())
            }
        }
        impl Neg for $expression {
            type Output = Linear;
            fn neg(self) -> Linear {
                self.scale(&Number::from(-1))
            }
        }
    )*};
}
with_integers!(Linear, &Linear);

impl fmt::Display for Linear {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.display_with(|dim| dim))
    }
}

debug_as_display!(Dim, Linear);
