//! The affine hull of two states, after Karr, "Affine Relationships Among Variables of a Program".
//!
//! A combination of one state's equalities holds in the other exactly if the other's normal form
//! of it is zero. So Gaussian elimination on those normal forms finds the hull.

use super::Ranges;
use crate::numeric::{Linear, Number};

pub(super) struct Hull {
    /// The equalities that hold in both states, in reduced echelon form.
    pub equalities: Vec<Linear>,
    /// Whether the first state has an equality that the hull lacks.
    pub is_larger: bool,
    /// An expression that is 0 in the first state and 1 in the second, if there is one.
    pub step: Option<Linear>,
}

/// An expression that is zero in the first state, and its normal form in the second.
struct Lost {
    equality: Linear,
    residual: Linear,
}

impl Lost {
    /// Adds the multiple of `other` that cancels the leading term of its residual.
    fn reduce_by(&mut self, other: &Lost) {
        let factor: Number = match other.residual.leading() {
            Some((dim, coefficient)) => -self.residual.coefficient(*dim) / coefficient,
            None => -self.residual.constant() / other.residual.constant(),
        };
        self.equality = self.equality.add_scaled(&factor, &other.equality);
        self.residual = self.residual.add_scaled(&factor, &other.residual);
    }
}

impl Hull {
    /// Takes the first state's `equalities`, by ascending subject and its constants included.
    /// Those that `second` stores too may be left out, since their subjects occur nowhere else.
    pub fn new(equalities: impl IntoIterator<Item = Linear>, second: &Ranges) -> Hull {
        let mut kept = Vec::new();
        let mut lost: Vec<Lost> = Vec::new();
        for equality in equalities {
            let mut next = Lost { residual: second.normal(&equality), equality };
            lost.iter().for_each(|earlier| next.reduce_by(earlier));
            if next.residual == Linear::default() {
                kept.push(next.equality.oriented());
            } else {
                lost.push(next);
            }
        }
        let step = lost.iter().find_map(|Lost { equality, residual }| {
            Some(equality.scale(&(Number::ONE / residual.as_constant()?)))
        });
        Hull { equalities: kept, is_larger: !lost.is_empty(), step }
    }
}
