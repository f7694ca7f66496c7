//! Congruences, after Granger, "Static Analysis of Arithmetical Congruences".

use num_integer::Integer;

use super::Number;

/// The numbers `residue + k * modulus` for every integer `k`. A modulus of 0 makes a constant.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Congruence {
    modulus: Number,
    /// In `[0, modulus)` unless the modulus is 0.
    residue: Number,
}

impl Congruence {
    pub const INTEGERS: Congruence = Congruence { modulus: Number::ONE, residue: Number::ZERO };

    fn new(modulus: Number, residue: Number) -> Congruence {
        let residue = if modulus.is_zero() { residue } else { residue.modulo(&modulus) };
        Congruence { modulus, residue }
    }

    pub fn constant(value: Number) -> Congruence {
        Congruence { modulus: Number::ZERO, residue: value }
    }

    /// Whether this says more of an integer than an interval can.
    pub fn has_gaps(&self) -> bool {
        self.modulus > Number::ONE
    }

    /// `self + factor * other`
    pub fn add_scaled(&self, factor: &Number, other: &Congruence) -> Congruence {
        let modulus = (factor * &other.modulus).gcd(&self.modulus);
        Congruence::new(modulus, &self.residue + factor * &other.residue)
    }

    pub fn contains(&self, value: &Number) -> bool {
        Congruence::new(self.modulus.clone(), value.clone()) == *self
    }

    pub fn leq(&self, other: &Congruence) -> bool {
        self.join(other) == *other
    }

    /// The join, which serves as the widening too: a modulus has finitely many divisors.
    pub fn join(&self, other: &Congruence) -> Congruence {
        let modulus = self.modulus.gcd(&other.modulus).gcd(&(&self.residue - &other.residue));
        Congruence::new(modulus, self.residue.clone())
    }

    /// The common values, by the Chinese remainder theorem, or `None` if there are none.
    /// Gives `self` where the moduli are too large to be of use.
    pub fn meet(&self, other: &Congruence) -> Option<Congruence> {
        if self.modulus.is_zero() || other.modulus.is_zero() {
            let (point, rest) = if self.modulus.is_zero() { (self, other) } else { (other, self) };
            return rest.contains(&point.residue).then(|| point.clone());
        }
        let unit = self.modulus.gcd(&other.modulus);
        let distance = (&other.residue - &self.residue) / &unit;
        if !distance.is_integer() {
            return None;
        }
        let small = |modulus: &Number| (modulus / &unit).to_i128().filter(|m| *m <= 1 << 32);
        let Some((ours, theirs)) = small(&self.modulus).zip(small(&other.modulus)) else {
            return Some(self.clone());
        };
        let steps = distance * Number::from(ours.extended_gcd(&theirs).x);
        let modulus = &self.modulus * Number::from(theirs);
        Some(Congruence::new(modulus, &self.residue + steps * &self.modulus))
    }

    /// The greatest member that is at most `limit`; for a constant, `limit` itself.
    pub fn round_down(&self, limit: Number) -> Number {
        if self.modulus.is_zero() {
            return limit;
        }
        &limit - (&limit - &self.residue).modulo(&self.modulus)
    }

    /// The least member that is at least `limit`; for a constant, `limit` itself.
    pub fn round_up(&self, limit: Number) -> Number {
        if self.modulus.is_zero() {
            return limit;
        }
        &limit + (&self.residue - &limit).modulo(&self.modulus)
    }
}
