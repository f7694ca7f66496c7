//! Exact rational numbers that stay in machine words while they fit.
//!
//! Every value has one representation, so equality and hashing are structural.

use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::Arc;

use num_integer::Integer;
use num_rational::BigRational;
use num_traits::{Signed, ToPrimitive};

use super::encoding::Encoded;

/// An exact rational number. No operation overflows or rounds; division by zero panics.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Number(Representation);

#[derive(Clone, PartialEq, Eq, Hash)]
enum Representation {
    /// A numerator and a positive denominator, in lowest terms.
    Small(Wide, u32),
    /// Only what `Small` cannot hold.
    Big(Arc<BigRational>),
}
use Representation::{Big, Small};

/// An `i128` aligned like a word, which keeps a `Number` at 24 bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(C, packed(8))]
struct Wide(i128);

/// A numerator and a positive denominator.
type Fraction = (i128, i128);

impl Number {
    pub(super) fn encoded(&self) -> Encoded {
        match &self.0 {
            Small(numerator, denominator) => Encoded::Fraction(numerator.0, *denominator),
            Big(value) => Encoded::Digits(value.to_string()),
        }
    }

    pub(super) fn decoded(encoded: Encoded) -> Option<Number> {
        match encoded {
            Encoded::Fraction(_, 0) => None,
            Encoded::Fraction(numerator, denominator) => {
                Some(Number::ratio(numerator, denominator.into()))
            }
            Encoded::Digits(digits) => Some(Number(Big(Arc::new(digits.parse().ok()?)))),
        }
    }
}

impl Number {
    /// The number 0.
    pub const ZERO: Number = Number::integer(0);
    /// The number 1.
    pub const ONE: Number = Number::integer(1);

    /// From here on a magnitude suggests the end of a machine type, perhaps divided by an element
    /// size, and not a quantity of the program. The domains derive no relations from such bounds.
    pub(super) const HUGE: Number = Number::integer(1 << 24);

    const fn integer(value: i128) -> Number {
        Number(Small(Wide(value), 1))
    }

    /// The fraction `numerator / denominator`. Panics if the denominator is zero.
    pub fn ratio(numerator: i128, denominator: i128) -> Number {
        Number::integer(numerator) / Number::integer(denominator)
    }

    /// The value, if it is an integer that fits.
    #[inline]
    pub fn to_i128(&self) -> Option<i128> {
        match self.0 {
            Small(Wide(value), 1) => Some(value),
            _ => None,
        }
    }

    /// The greatest integer that is not above this number.
    pub fn floor(&self) -> Number {
        match self.0 {
            Small(_, 1) => self.clone(),
            Small(Wide(above), below) => Number::integer(above.div_euclid(below.into())),
            Big(ref big) => Number::from_big(big.floor()),
        }
    }

    /// The least integer that is not below this number.
    pub fn ceil(&self) -> Number {
        if self.is_integer() { self.clone() } else { self.floor() + Number::ONE }
    }

    /// The absolute value.
    #[inline]
    pub fn abs(&self) -> Number {
        if self.is_negative() { -self } else { self.clone() }
    }

    /// The greatest number of which both are integer multiples, or 0 if both are 0.
    pub fn gcd(&self, other: &Number) -> Number {
        if let Some((a, b)) = self.to_i128().zip(other.to_i128())
            && let Ok(common) = gcd(a.unsigned_abs(), b.unsigned_abs()).try_into()
        {
            return Number::integer(common);
        }
        let small = self.fraction().zip(other.fraction()).and_then(|((a, b), (c, d))| {
            let above = gcd(a.unsigned_abs(), c.unsigned_abs()).try_into().ok()?;
            Number::from_fraction(above, if b == d { b } else { b.lcm(&d) })
        });
        small.unwrap_or_else(|| {
            let (a, b) = (self.to_big(), other.to_big());
            Number::from_big(BigRational::new(a.numer().gcd(b.numer()), a.denom().lcm(b.denom())))
        })
    }

    /// Whether this is 0.
    #[inline]
    pub fn is_zero(&self) -> bool {
        matches!(self.0, Small(Wide(0), _))
    }

    /// Whether this is a whole number.
    #[inline]
    pub fn is_integer(&self) -> bool {
        match &self.0 {
            Small(_, below) => *below == 1,
            Big(big) => big.is_integer(),
        }
    }

    /// Whether this is below 0.
    #[inline]
    pub fn is_negative(&self) -> bool {
        match self.0 {
            Small(Wide(above), _) => above < 0,
            Big(ref big) => big.is_negative(),
        }
    }

    /// Whether this is above 0.
    #[inline]
    pub fn is_positive(&self) -> bool {
        !self.is_negative() && !self.is_zero()
    }

    #[inline]
    pub(super) fn is_one(&self) -> bool {
        matches!(self.0, Small(Wide(1), 1))
    }

    pub(super) fn is_huge(&self) -> bool {
        self.abs() >= Number::HUGE
    }

    /// Adds `a * b` in place.
    #[inline]
    pub(super) fn add_product(&mut self, a: &Number, b: &Number) {
        if let (Some(sum), Some(a), Some(b)) = (self.to_i128(), a.to_i128(), b.to_i128())
            && let Some(sum) = multiply(a, b).and_then(|product| product.checked_add(sum))
        {
            *self = Number::integer(sum);
        } else {
            *self = self.plus_fractions(a, b).unwrap_or_else(|| &*self + a * b);
        }
    }

    /// `self + a * b` with one reduction to lowest terms, if all the parts are small.
    #[inline(never)]
    fn plus_fractions(&self, a: &Number, b: &Number) -> Option<Number> {
        let ((sum, below), a, b) = (self.fraction()?, a.fraction()?, b.fraction()?);
        let (product, under) = (multiply(a.0, b.0)?, a.1 * b.1);
        if below == under {
            return Number::from_fraction(sum.checked_add(product)?, below);
        }
        let above = multiply(sum, under)?.checked_add(multiply(product, below)?)?;
        Number::from_fraction(above, multiply(below, under)?)
    }

    /// The remainder in `[0, modulus)`, for a positive modulus.
    pub(super) fn modulo(&self, modulus: &Number) -> Number {
        if modulus.is_one() && self.is_integer() {
            return Number::ZERO;
        }
        match self.to_i128().zip(modulus.to_i128()) {
            Some((value, modulus)) => Number::integer(value.rem_euclid(modulus)),
            None => self - (self / modulus).floor() * modulus,
        }
    }

    #[inline]
    fn fraction(&self) -> Option<Fraction> {
        match self.0 {
            Small(Wide(above), below) => Some((above, below.into())),
            Big(_) => None,
        }
    }

    fn from_fraction(above: i128, below: i128) -> Option<Number> {
        if below == 1 {
            return Some(Number::integer(above));
        }
        // Most denominators are powers of two, and a shift is far cheaper than a division.
        let twos = above.trailing_zeros().min(below.trailing_zeros());
        let (mut above, mut below) = (above >> twos, below >> twos);
        let odd = below >> below.trailing_zeros();
        if odd != 1 {
            super::charge(2);
            let common = gcd(above.unsigned_abs(), odd.unsigned_abs()) as i128;
            [above, below] =
                [above, below].map(|n| divide_exactly(n, common).unwrap_or_else(|| n / common));
        }
        Some(Number(Small(Wide(above), u32::try_from(below).ok()?)))
    }

    fn to_big(&self) -> BigRational {
        match self.0 {
            Small(Wide(above), below) => BigRational::new_raw(above.into(), below.into()),
            Big(ref big) => BigRational::clone(big),
        }
    }

    fn from_big(big: BigRational) -> Number {
        // Arithmetic on big numbers is slower by about this factor.
        super::charge(64 + (big.numer().bits() + big.denom().bits()) as usize);
        match big.numer().to_i128().zip(big.denom().to_u32()) {
            Some((above, below)) => Number(Small(Wide(above), below)),
            None => Number(Big(Arc::new(big))),
        }
    }

    /// The path of an operator for anything but integers with a small result.
    #[inline(never)]
    fn combine(
        &self,
        other: &Number,
        small: fn(Fraction, Fraction) -> Option<Fraction>,
        big: fn(BigRational, BigRational) -> BigRational,
    ) -> Number {
        (self.fraction().zip(other.fraction()))
            .and_then(|(left, right)| small(left, right))
            .and_then(|(above, below)| Number::from_fraction(above, below))
            .unwrap_or_else(|| Number::from_big(big(self.to_big(), other.to_big())))
    }
}

/// Euclid's algorithm, which needs few steps when one operand is small, as it mostly is here.
fn gcd(mut a: u128, mut b: u128) -> u128 {
    while b > 1 {
        (a, b) = match (u64::try_from(a), u64::try_from(b)) {
            (Ok(x), Ok(y)) => (b, (x % y).into()),
            _ => (b, a % b),
        };
    }
    if b == 1 { 1 } else { a }
}

#[inline]
fn multiply(a: i128, b: i128) -> Option<i128> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    }
}

/// The quotient, where it is an integer that is cheap to find.
#[inline]
fn divide_exactly(a: i128, b: i128) -> Option<i128> {
    match b {
        1 => Some(a),
        -1 => a.checked_neg(),
        _ => {
            let (a, b) = (i64::try_from(a).ok()?, i64::try_from(b).ok()?);
            (a.checked_rem(b)? == 0).then(|| (a / b).into())
        }
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $integers:expr, $fractions:expr) => {
        impl $name<&Number> for &Number {
            type Output = Number;
            #[inline]
            fn $method(self, other: &Number) -> Number {
                match self.to_i128().zip(other.to_i128()).and_then(|(a, b)| $integers(a, b)) {
                    Some(result) => Number::integer(result),
                    None => self.combine(other, $fractions, $name::$method),
                }
            }
        }
        forward_owned!($name, $method, Number);
    };
}

operator!(Add, add, i128::checked_add, |(a, b), (c, d)| {
    Some((multiply(a, d)?.checked_add(multiply(c, b)?)?, b * d))
});
operator!(Sub, sub, i128::checked_sub, |(a, b), (c, d)| {
    Some((multiply(a, d)?.checked_sub(multiply(c, b)?)?, b * d))
});
operator!(Mul, mul, multiply, |(a, b), (c, d)| Some((multiply(a, c)?, b * d)));
operator!(Div, div, divide_exactly, |(a, b), (c, d)| {
    assert!(c != 0, "division by zero");
    Some((multiply(a, d * c.signum())?, multiply(b, c.checked_abs()?)?))
});

impl Neg for &Number {
    type Output = Number;
    #[inline]
    fn neg(self) -> Number {
        match self.0 {
            Small(Wide(i128::MIN), _) | Big(_) => Number::from_big(-self.to_big()),
            Small(Wide(above), below) => Number(Small(Wide(-above), below)),
        }
    }
}

impl Neg for Number {
    type Output = Number;
    #[inline]
    fn neg(self) -> Number {
        -&self
    }
}

impl Ord for Number {
    #[inline]
    fn cmp(&self, other: &Number) -> Ordering {
        let small = self.fraction().zip(other.fraction()).and_then(|((a, b), (c, d))| {
            Some(if b == d { a.cmp(&c) } else { multiply(a, d)?.cmp(&multiply(c, b)?) })
        });
        small.unwrap_or_else(|| self.to_big().cmp(&other.to_big()))
    }
}

impl PartialOrd for Number {
    #[inline]
    fn partial_cmp(&self, other: &Number) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Default for Number {
    fn default() -> Number {
        Number::ZERO
    }
}

macro_rules! from_integers {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Number {
            #[inline]
            fn from(value: $integer) -> Number {
                Number::integer(value.into())
            }
        }
    )*};
}
from_integers!(i128, i64, u64, i32);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_big().fmt(f)
    }
}

debug_as_display!(Number);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_takes_three_words() {
        assert_eq!(size_of::<Number>(), 24);
        assert_eq!(size_of::<Option<Number>>(), 24);
    }

    #[test]
    fn arithmetic_agrees_with_big_rationals_at_the_edges() {
        let edges = [0, 1, -1, 6, -4, 1 << 32, i64::MIN.into(), 1 << 64, i128::MAX, i128::MIN];
        let numbers: Vec<Number> = (edges.iter())
            .flat_map(|&above| {
                [1, 3, -4, u32::MAX.into(), 1 << 40].map(|b| Number::ratio(above, b))
            })
            .collect();
        for a in &numbers {
            let x = a.to_big();
            assert_eq!(-a, Number::from_big(-&x));
            assert_eq!(a.floor(), Number::from_big(x.floor()));
            assert_eq!(a.ceil(), Number::from_big(x.ceil()));
            for b in &numbers {
                let y = b.to_big();
                assert_eq!(a + b, Number::from_big(&x + &y));
                assert_eq!(a - b, Number::from_big(&x - &y));
                assert_eq!(a * b, Number::from_big(&x * &y));
                let mut sum = a.clone();
                sum.add_product(a, b);
                assert_eq!(sum, Number::from_big(&x + &x * &y));
                assert_eq!(a.cmp(b), x.cmp(&y));
                if !b.is_zero() {
                    assert_eq!(a / b, Number::from_big(&x / &y));
                    let common = a.gcd(b);
                    assert!((a / &common).gcd(&(b / &common)).is_one(), "gcd({a}, {b})");
                }
            }
        }
    }
}
