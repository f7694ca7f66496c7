//! Expressions and constraints as bytes.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Constraint, Dim, Linear, Number};

#[derive(Serialize, Deserialize)]
enum Relation {
    AtMostZero,
    Zero,
    NotZero,
}

impl Serialize for Dim {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.index().serialize(to)
    }
}

impl<'de> Deserialize<'de> for Dim {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        u32::deserialize(from).map(Self::new)
    }
}

impl Serialize for Linear {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let terms = self.terms().iter().map(|(dim, factor)| (dim.index(), factor.encoded()));
        (terms.collect::<Vec<_>>(), self.constant().encoded()).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Linear {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (terms, constant) = <(Vec<(u32, Encoded)>, Encoded)>::deserialize(from)?;
        let term = |(index, factor)| Some((Dim::new(index), Number::decoded(factor)?));
        let terms: Option<Vec<_>> = terms.into_iter().map(term).collect();
        let parts = terms.zip(Number::decoded(constant));
        let (terms, constant) = parts.ok_or_else(|| serde::de::Error::custom("not a number"))?;
        Ok(Self::new(terms, constant))
    }
}

impl Serialize for Constraint {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let relation = match self {
            Self::AtMostZero(_) => Relation::AtMostZero,
            Self::Zero(_) => Relation::Zero,
            Self::NotZero(_) => Relation::NotZero,
        };
        (relation, self.expression()).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Constraint {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(match Deserialize::deserialize(from)? {
            (Relation::AtMostZero, expression) => Self::AtMostZero(expression),
            (Relation::Zero, expression) => Self::Zero(expression),
            (Relation::NotZero, expression) => Self::NotZero(expression),
        })
    }
}

/// A [`Number`], whatever its size.
#[derive(Serialize, Deserialize)]
pub(super) enum Encoded {
    Fraction(i128, u32),
    Digits(String),
}
