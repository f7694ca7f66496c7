//! Sets of byte offsets inside a block: one offset, or the elements of an array by their stride.

use std::ops::Range;

use num_integer::Integer;

/// Offsets and strides beyond this are not told apart.
const LIMIT: i64 = 1 << 30;
/// Past the end of every block.
const FAR: i64 = i64::MAX / 4;

/// The offsets `anchor + k * stride` that lie within `reach`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Offsets {
    anchor: i32,
    /// Zero exactly when there is one offset.
    stride: u32,
    reach: Reach,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Reach {
    /// From the anchor to so many bytes after it.
    Bytes(u32),
    /// From the anchor to the end of the block.
    Onward,
    /// On both sides of the anchor, which is then less than the stride.
    Everywhere,
}

/// The bytes that an access covers: `width` of them from each of the offsets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Footprint {
    pub offsets: Offsets,
    /// `None` runs to the end of the block.
    width: Option<u32>,
}

/// What address arithmetic adds to a pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shift {
    pub by: Offsets,
    /// Whether it does more than select members. A pointer into an array member may stand one past
    /// the end, which its offsets leave out, so such arithmetic has to drop their bounds.
    pub walks: bool,
    pub member: Entering,
}

/// The bytes of the array member that a pointer comes from. The pointer may move anywhere, but an
/// access outside them is a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Member {
    start: i32,
    bytes: u32,
}

/// What address arithmetic does to a pointer's [`Member`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entering {
    Same,
    /// One at these offsets from the old pointer, with so many bytes.
    Array(Offsets, u64),
    Nothing,
}

impl Offsets {
    pub const START: Self = Self { anchor: 0, stride: 0, reach: Reach::Bytes(0) };
    pub const ANYWHERE: Self = Self { anchor: 0, stride: 1, reach: Reach::Everywhere };

    fn new(anchor: i64, stride: i64, reach: Reach) -> Self {
        if !(-LIMIT..LIMIT).contains(&anchor) || !(0..LIMIT).contains(&stride) {
            return Self::ANYWHERE;
        }
        let (anchor, reach) = match reach {
            _ if stride == 0 => (anchor, Reach::Bytes(0)),
            Reach::Everywhere => (anchor.rem_euclid(stride), reach),
            _ => (anchor, reach),
        };
        Self { anchor: anchor as i32, stride: stride as u32, reach }
    }

    pub fn exactly(offset: impl TryInto<i64>) -> Self {
        Self::new(offset.try_into().unwrap_or(LIMIT), 0, Reach::Bytes(0))
    }

    pub fn multiples_of(stride: u64) -> Self {
        Self::new(0, stride.try_into().unwrap_or(LIMIT), Reach::Everywhere)
    }

    pub fn is_single(self) -> bool {
        self.stride == 0
    }

    /// The offset, or that of one element which stands for all.
    pub fn anchor(self) -> i64 {
        self.anchor.into()
    }

    fn stride(self) -> i64 {
        self.stride.into()
    }

    fn bounds(self) -> (i64, i64) {
        match self.reach {
            Reach::Bytes(bytes) => (self.anchor(), self.anchor() + i64::from(bytes)),
            Reach::Onward => (self.anchor(), FAR),
            Reach::Everywhere => (-FAR, FAR),
        }
    }

    /// Every sum of one offset from each.
    pub fn plus(self, other: Self) -> Self {
        let reach = match (self.reach, other.reach) {
            (Reach::Bytes(a), Reach::Bytes(b)) => {
                a.checked_add(b).map_or(Reach::Onward, Reach::Bytes)
            }
            (a, b) => a.max(b),
        };
        Self::new(self.anchor() + other.anchor(), self.stride().gcd(&other.stride()), reach)
    }

    pub fn shifted(self, shift: Shift) -> Self {
        if shift.walks { self.widen(self) } else { self }.plus(shift.by)
    }

    /// Cuts the elements of an array to those in its first `bytes` bytes, or to its end.
    pub fn within(self, bytes: Option<u64>) -> Self {
        if self.reach != Reach::Everywhere {
            return self;
        }
        let last = bytes.map(|bytes| bytes.saturating_sub(1 + self.anchor as u64));
        let last = last.and_then(|last| u32::try_from(last).ok());
        let reach = last.map_or(Reach::Onward, |last| Reach::Bytes(last - last % self.stride));
        Self { reach, ..self }
    }

    /// Those at which an access can start without leaving the member.
    pub fn inside(self, member: Option<Member>) -> Self {
        let Some(Member { start, bytes }) = member.filter(|_| !self.is_single()) else {
            return self;
        };
        let ((low, high), start) = (self.bounds(), i64::from(start));
        let (low, high) = (low.max(start), high.min(start + i64::from(bytes) - 1));
        let first = low + (self.anchor() - low).rem_euclid(self.stride());
        let Ok(span) = u32::try_from(high - first) else { return self };
        Self::new(first, self.stride(), Reach::Bytes(span - span % self.stride))
    }

    /// Covers both. Strides only fall to their divisors, so a rising chain is short.
    pub fn widen(self, other: Self) -> Self {
        let stride = self.stride().gcd(&other.stride()).gcd(&(self.anchor() - other.anchor()));
        Self::new(self.anchor(), stride, Reach::Everywhere)
    }

    /// How far these lie past `start`, if both are one offset or step through an array together.
    pub fn past(self, start: Self) -> Option<u64> {
        let gap = self.anchor() - start.anchor();
        let gap = if self.is_single() { gap } else { gap.rem_euclid(self.stride()) };
        u64::try_from(gap).ok().filter(|_| self.stride == start.stride)
    }

    pub fn covers(self, other: Self) -> bool {
        if self.is_single() || self == other {
            return self == other;
        }
        let ((low, high), (other_low, other_high)) = (self.bounds(), other.bounds());
        low <= other_low
            && other_high <= high
            && other.stride() % self.stride() == 0
            && (other.anchor() - self.anchor()) % self.stride() == 0
    }
}

impl Shift {
    pub const ANYWHERE: Self = Self::walk(Offsets::ANYWHERE);

    pub const fn walk(by: Offsets) -> Self {
        Self { by, walks: true, member: Entering::Nothing }
    }

    /// The member after the shift, of a pointer that had these offsets and this member.
    pub fn member_after(self, offsets: Offsets, member: Option<Member>) -> Option<Member> {
        match self.member {
            Entering::Same => member,
            Entering::Array(distance, bytes) => {
                let start = Some(offsets.plus(distance)).filter(|start| start.is_single())?;
                Some(Member { start: start.anchor, bytes: bytes.try_into().ok()? })
            }
            Entering::Nothing => None,
        }
    }
}

impl Footprint {
    pub const WHOLE: Self = Self { offsets: Offsets::ANYWHERE, width: None };

    /// So many bytes from where a pointer points, or all to the end of the block.
    pub fn leading(bytes: Option<u64>) -> Self {
        Self { offsets: Offsets::START, width: bytes.and_then(|bytes| bytes.try_into().ok()) }
    }

    pub fn of(bytes: Range<u64>) -> Self {
        let width = bytes.end.saturating_sub(bytes.start);
        Self::leading(Some(width)).after(Offsets::exactly(bytes.start))
    }

    /// The bytes covered when the access goes through a pointer with these offsets.
    pub fn after(self, base: Offsets) -> Self {
        Self { offsets: base.plus(self.offsets), ..self }
    }

    pub fn width(self) -> i64 {
        self.width.map_or(FAR, i64::from)
    }

    pub fn overlaps(self, other: Self) -> bool {
        let ((low, high), (other_low, other_high)) =
            (self.offsets.bounds(), other.offsets.bounds());
        if high + self.width() <= other_low || other_high + other.width() <= low {
            return false;
        }
        let period = self.offsets.stride().gcd(&other.offsets.stride());
        if period == 0 {
            return true;
        }
        let gap = (other.offsets.anchor() - self.offsets.anchor()).rem_euclid(period);
        gap < self.width() || period - gap < other.width()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// A set of offsets, and one of its members.
    fn member() -> impl Strategy<Value = (Offsets, i64)> {
        (-20..20i64, 0..13i64, 0..4i64, 0..3u32).prop_map(|(anchor, stride, k, kind)| {
            let (reach, k) = match kind {
                0 => (Reach::Bytes(3 * stride as u32), k),
                1 => (Reach::Onward, k),
                _ => (Reach::Everywhere, k - 2),
            };
            (Offsets::new(anchor, stride, reach), anchor + k * stride)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 4000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default()
        })]

        #[test]
        fn operations_cover_their_members(
            (a, x) in member(), (b, y) in member(), first in 1..10u64, second in 1..10u64,
        ) {
            prop_assert!(a.covers(Offsets::exactly(x)));
            prop_assert!(a.plus(b).covers(Offsets::exactly(x + y)));
            prop_assert!(a.widen(b).covers(a) && a.widen(b).covers(b));
            prop_assert!(!a.covers(b) || a.covers(Offsets::exactly(y)));
            let member = Member { start: y as i32, bytes: (first * second) as u32 };
            let is_inside = (y..y + i64::from(member.bytes)).contains(&x);
            prop_assert!(!is_inside || a.inside(Some(member)).covers(Offsets::exactly(x)));
            let meet = x < y + second as i64 && y < x + first as i64;
            let [left, right] = [(a, first), (b, second)]
                .map(|(offsets, width)| Footprint::leading(Some(width)).after(offsets));
            prop_assert!(!meet || left.overlaps(right));
        }
    }

    #[test]
    fn the_fields_of_an_array_of_structs_stay_apart() {
        let field = |at| Footprint::of(at..at + 8).after(Offsets::multiples_of(16));
        assert!(!field(0).overlaps(field(8)));
        assert!(field(0).overlaps(Footprint::of(32..40)));
    }
}
