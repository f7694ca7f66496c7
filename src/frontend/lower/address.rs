//! Turns `getelementptr` into steps through the source's arrays and members.
//!
//! Clang folds constant addresses, and loses the step to a member at offset zero when it does. The
//! type that is then indexed or accessed there tells which member was meant.

use std::rc::Rc;

use super::bounds::is_flat_view;
use super::builder::Builder;
use super::shape::{Form, Shape};
use super::symbols::strip_casts;
use crate::frontend::llvm::{Kind, Opcode, Ty, Value};
use crate::ir::{Extent, Operand, Operation, Step, Type};

/// An address that is being computed.
struct Path<'m> {
    base: Operand,
    steps: Vec<Step>,
    /// The source type of what it points to.
    pointee: Option<Rc<Shape<'m>>>,
    /// The type of the global that `base` is, as long as the address is a constant.
    global: Option<Rc<Shape<'m>>>,
}

impl Path<'_> {
    /// The bytes that its steps add, if they are constant.
    fn displacement(&self) -> Option<i64> {
        let add = |total: i128, step: &Step| total.checked_add(step.distance()?);
        self.steps.iter().try_fold(0, add)?.try_into().ok()
    }

    /// Whether it is a constant, and the start of a row of so many bytes.
    fn is_at_row(&self, bytes: u64) -> bool {
        let offset = self.displacement().and_then(|offset| u64::try_from(offset).ok());
        self.global.as_ref().zip(offset).is_some_and(|(global, at)| global.has_row_at(at, bytes))
    }
}

impl<'m> Builder<'_, 'm> {
    pub fn element_address(&mut self, value: Value<'m>) -> Vec<Operand> {
        if !is_plain_step(value) {
            return self.unknown_from(value, value.operands());
        }
        let mut path = self.extended_path(value);
        let container = self.container(value);
        path.steps
            .extend(container.map(|shape| Step::Container(self.module.shapes.record(&shape))));
        self.pointees.extend(path.pointee.clone().map(|pointee| (value, pointee)));
        vec![self.finish(path)]
    }

    /// The address of a load or a store of this type, and the source type of what is there.
    pub fn accessed_address(
        &mut self,
        address: Value<'m>,
        ty: Ty<'m>,
    ) -> (Operand, Option<Rc<Shape<'m>>>) {
        let size = self.module.layout.size(ty);
        let mut path = self.path(address);
        let found = self.enter_part(&mut path, |part| part.is_scalar() && part.size == size);
        (self.finish(path), found)
    }

    /// The address of the text that a library function is given.
    pub fn text_address(&mut self, address: Value<'m>) -> Operand {
        let mut path = self.path(address);
        let is_text = |part: &Shape| part.element().is_some_and(|element| element.size == 1);
        let text = self.enter_part(&mut path, is_text).filter(|text| path.is_at_row(text.size));
        path.steps.extend(text.map(|text| Step::Row { bytes: text.size }));
        self.finish(path)
    }

    /// An address so many bytes further on.
    pub fn displace(&mut self, base: Operand, bytes: u64) -> Operand {
        let steps = Vec::from_iter(byte_step(bytes));
        self.finish(Path { base, steps, pointee: None, global: None })
    }

    fn finish(&mut self, path: Path<'m>) -> Operand {
        let displacement = path.displacement();
        let Path { base, mut steps, .. } = path;
        if self.optimised {
            if let (Operand::Global(global, 0), Some(bytes)) = (base, displacement) {
                return Operand::Global(global, bytes);
            }
            steps.retain(|step| matches!(step, Step::Index { .. } | Step::Field { .. }));
            for step in &mut steps {
                if let Step::Field { extent, .. } = step {
                    *extent = Extent::Block;
                }
            }
        }
        if steps.is_empty() {
            return base;
        }
        self.assign(Type::Pointer, |result| Operation::Offset { result, base, steps })
    }

    fn path(&mut self, address: Value<'m>) -> Path<'m> {
        let address = strip_casts(address);
        if address.is_constant() && is_plain_step(address) {
            return self.extended_path(address);
        }
        let shapes = &mut self.module.shapes;
        let global =
            self.module.globals.contains_key(&address).then(|| match address.global_variable() {
                Some(variable) => shapes.of_debug(variable.variable_type()),
                None => shapes.of_llvm(address.value_type()),
            });
        let pointee = global.clone().or_else(|| self.pointees.get(&address).cloned());
        let symbol = global.as_ref().and_then(|_| self.module.constant_address(address));
        Path {
            base: symbol.unwrap_or_else(|| self.operand(address)),
            steps: Vec::new(),
            pointee,
            global,
        }
    }

    /// Finds the wanted part that starts at the address. If the address is a constant, the steps
    /// that were folded away are put back.
    fn enter_part(
        &mut self,
        path: &mut Path<'m>,
        wanted: impl Fn(&Shape) -> bool,
    ) -> Option<Rc<Shape<'m>>> {
        let shapes = &mut self.module.shapes;
        let inside = path.pointee.as_ref().and_then(|pointee| shapes.locate(pointee, 0, &wanted));
        if let Some((steps, part)) = inside {
            if path.global.is_some() {
                path.steps.extend(steps);
            }
            return Some(part);
        }
        // Only a count of bytes leaves open which member it ends in.
        let has_members = path.steps.iter().any(|step| matches!(step, Step::Field { .. }));
        let global = path.global.as_ref().filter(|_| !has_members)?;
        let offset =
            u64::try_from(path.displacement()?).ok().filter(|&offset| offset < global.size)?;
        let part;
        (path.steps, part) = shapes.locate(global, offset, wanted)?;
        Some(part)
    }

    /// The path of a `getelementptr`.
    fn extended_path(&mut self, value: Value<'m>) -> Path<'m> {
        let mut path = self.path(value.operand(0));
        let mut ty = value.indexed_type();
        let mut indices: Vec<_> = value.operands().skip(1).collect();
        // With typed pointers, clang also writes a cast of a constant address as steps to its first
        // member.
        while value.is_constant() && indices.last().is_some_and(|index| index.is_zero()) {
            indices.pop();
        }
        let Some((&leading, inner)) = indices.split_first() else { return path };
        // Without inner steps this is pointer arithmetic, which may run over a whole struct.
        let global = if inner.is_empty() { path.global.take() } else { None };
        path.pointee = self.source_type(&mut path, ty);
        path.global = path.global.take().or(global);
        self.index(&mut path, leading, ty);
        let mut is_row = !leading.is_zero()
            || path.is_at_row(self.module.layout.size(ty))
            || self.points_to_row(value.operand(0), ty);
        for &index in inner {
            (ty, is_row) = match ty.kind() {
                Kind::Array(element, length) | Kind::Vector(element, length) => {
                    let is_array = matches!(ty.kind(), Kind::Array(..));
                    if is_row && is_array && length > 1 && !is_flat_view(value) {
                        path.steps.push(Step::Row { bytes: self.module.layout.size(ty) });
                    }
                    path.pointee = path.pointee.and_then(|array| array.element());
                    self.index(&mut path, index, element);
                    (element, true)
                }
                _ => (self.member(&mut path, ty, index), false),
            };
        }
        path
    }

    /// The source type that the indexed type `ty` stands for at this address.
    fn source_type(&mut self, path: &mut Path<'m>, ty: Ty<'m>) -> Option<Rc<Shape<'m>>> {
        let indexed = self.module.shapes.of_llvm(ty);
        let element_size = |shape: &Shape| shape.element().map(|element| element.size);
        let same = |part: &Shape| {
            part.size == indexed.size
                && part.record_name() == indexed.record_name()
                && element_size(part) == element_size(&indexed)
        };
        if matches!(indexed.form, Form::Unknown) {
            return None;
        }
        // A union's member is reached by a cast, which leaves no step.
        if let Some(union) =
            path.pointee.as_ref().filter(|union| !same(union) && !union.lacks_member_names())
            && !indexed.is_scalar()
            && let Some((step, member)) = self.module.shapes.only_alternative(union, same)
        {
            path.steps.push(step);
            return Some(member);
        }
        // The linker may have given the struct the name of another with its layout.
        let is_struct = |shape: &Shape| shape.record_name().is_some() && shape.size == indexed.size;
        self.enter_part(path, same)
            .or_else(|| is_struct(&indexed).then(|| self.enter_part(path, is_struct)).flatten())
            .filter(|shape| !shape.lacks_member_names())
            .or_else(|| self.module.shapes.namesake(&indexed))
            .or(Some(indexed))
    }

    fn index(&mut self, path: &mut Path<'m>, index: Value<'m>, element: Ty<'m>) {
        let stride = self.module.layout.size(element);
        if index.is_zero() || stride == 0 {
            return;
        }
        // An index is signed, so it needs no extension.
        let is_extended = index.opcode() == Some(Opcode::LLVMSExt)
            && matches!(index.operand(0).ty().kind(), Kind::Int(2..));
        let index = self.operand(if is_extended { index.operand(0) } else { index });
        let word = self.module.word();
        let index = match (self.type_of(index), index) {
            (Type::Int(2..), Operand::Int { value, .. }) if i16::try_from(value).is_ok() => index,
            (Type::Int(bits @ 2..), _)
                if u64::from(bits) <= 8 * self.module.program.pointer_bytes =>
            {
                index
            }
            (Type::Int(_), _) => self.resize(index, word, true),
            _ => self.convert(index, word),
        };
        path.steps.push(Step::Index { index, stride });
    }

    /// Steps to a field of a struct, and gives the field's type.
    fn member(&mut self, path: &mut Path<'m>, record: Ty<'m>, index: Value<'m>) -> Ty<'m> {
        let index = index.unsigned().expect("a field's index is a constant") as usize;
        let field = record.fields()[index];
        let (layout, shapes) = (self.module.layout, &mut self.module.shapes);
        let (offset, size) = (layout.field_offset(record, index), layout.size(field));
        let is_array = matches!(field.kind(), Kind::Array(..));
        let candidates = path.pointee.take().into_iter().chain([shapes.of_llvm(record)]);
        for shape in candidates.filter(|_| record.struct_name().is_some()) {
            let member = shape.member(offset, size);
            if let Some(member) =
                member.filter(|member| member.shape.element().is_some() == is_array)
            {
                path.steps.push(shapes.field(&shape, member));
                path.pointee = Some(member.shape.clone());
                return field;
            }
        }
        path.steps.extend(byte_step(offset));
        field
    }
}

/// Whether it is a `getelementptr` of one address, with sizes that are known.
fn is_plain_step(value: Value) -> bool {
    value.opcode() == Some(Opcode::LLVMGetElementPtr)
        && matches!(value.ty().kind(), Kind::Pointer)
        && value.indexed_type().has_fixed_size()
}

fn byte_step(bytes: u64) -> Option<Step> {
    let index = Operand::Int { bits: 64, value: bytes as i64 };
    (bytes != 0).then_some(Step::Index { index, stride: 1 })
}
