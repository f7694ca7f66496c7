//! Splits LLVM's types into the IR's scalars.

use super::Lowering;
use crate::frontend::llvm::{Kind, Ty};
use crate::ir::Type;

/// A struct or an array of more scalars than this is one opaque value.
const MAX_SCALARS: usize = 16;
/// So is a vector of more lanes than this.
const MAX_LANES: u64 = 8;

/// One part of a value, and where it lies when the value is in memory.
#[derive(Clone, Copy)]
pub(super) struct Scalar {
    pub offset: u64,
    pub ty: Type,
}

impl<'m> Lowering<'m> {
    pub fn word(&self) -> Type {
        Type::Int(self.program.pointer_bytes as u32 * 8)
    }

    pub fn scalars(&self, ty: Ty<'m>) -> Vec<Scalar> {
        let whole = |ty| vec![Scalar { offset: 0, ty }];
        match ty.kind() {
            Kind::Void => Vec::new(),
            Kind::Int(bits @ ..=64) => whole(Type::Int(bits)),
            Kind::Pointer => whole(Type::Pointer),
            _ => self.split(ty).unwrap_or_else(|| whole(Type::Opaque(self.layout.store_size(ty)))),
        }
    }

    pub fn scalar_types(&self, ty: Ty<'m>) -> Vec<Type> {
        self.scalars(ty).iter().map(|scalar| scalar.ty).collect()
    }

    /// Whether it is an aggregate or a vector that is held as the scalars of its parts.
    pub fn is_split(&self, ty: Ty<'m>) -> bool {
        self.split(ty).is_some()
    }

    fn split(&self, ty: Ty<'m>) -> Option<Vec<Scalar>> {
        match ty.kind() {
            Kind::Struct => {}
            Kind::Array(_, count) if count <= MAX_SCALARS as u64 => {}
            Kind::Vector(_, lanes) if lanes <= MAX_LANES => {}
            _ => return None,
        }
        let mut scalars = Vec::new();
        for (start, part) in self.parts(ty) {
            let moved =
                |inner: Scalar| Scalar { offset: start.wrapping_add(inner.offset), ..inner };
            scalars.extend(self.scalars(part).into_iter().map(moved));
            if scalars.len() > MAX_SCALARS {
                return None;
            }
        }
        Some(scalars)
    }

    /// The offsets and types of the fields, elements or lanes.
    pub fn parts(&self, ty: Ty<'m>) -> Box<dyn Iterator<Item = (u64, Ty<'m>)> + 'm> {
        let layout = self.layout;
        let repeated = |element, count, stride: u64| {
            Box::new((0..count).map(move |index| (stride.wrapping_mul(index), element)))
        };
        match ty.kind() {
            Kind::Array(element, count) => repeated(element, count, layout.size(element)),
            Kind::Vector(lane, count) => repeated(lane, count, layout.store_size(lane)),
            _ => {
                let fields = ty.fields().into_iter().enumerate();
                Box::new(fields.map(move |(index, field)| (layout.field_offset(ty, index), field)))
            }
        }
    }
}

/// Whether it is a vector whose lanes share bytes, so that they have no offsets.
pub(super) fn is_bit_packed(ty: Ty) -> bool {
    matches!(ty.kind(), Kind::Vector(lane, _) if matches!(lane.kind(), Kind::Int(bits) if bits % 8 != 0))
}
