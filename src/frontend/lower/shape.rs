//! Source types, as far as they give members their names and extents.
//!
//! LLVM's own types do not suffice. They have no member names, the linker merges structs that have
//! the same layout, and a partly initialised global gets a type of clang's invention. So a shape
//! comes from debug information where there is some, and from the LLVM type otherwise.

use std::rc::Rc;

use cranelift_entity::PrimaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::frontend::llvm::{Kind, Layout, Module, Node, Tag, Ty};
use crate::ir::{Extent, Operand, Record, RecordId, Step};

/// What clang calls a struct that has neither a tag nor a typedef.
const ANONYMOUS: &str = "anon";

pub(super) struct Shape<'m> {
    pub size: u64,
    pub form: Form<'m>,
}

pub(super) enum Form<'m> {
    Number {
        unsigned: bool,
    },
    /// The target is resolved on demand, since it may be the struct that holds the pointer.
    Pointer(Option<Node<'m>>),
    Array(Rc<Shape<'m>>),
    Record {
        name: String,
        is_union: bool,
        members: Vec<Member<'m>>,
    },
    Unknown,
}

pub(super) struct Member<'m> {
    /// Empty for an anonymous struct or union.
    pub name: Option<String>,
    pub offset: u64,
    pub shape: Rc<Shape<'m>>,
    pub extent: Extent,
}

pub(super) struct Shapes<'m> {
    layout: Layout<'m>,
    from_debug: FxHashMap<Node<'m>, Rc<Shape<'m>>>,
    from_llvm: FxHashMap<Ty<'m>, Rc<Shape<'m>>>,
    /// The structs in the debug information, by name and size.
    named: FxHashMap<(String, u64), Rc<Shape<'m>>>,
    records: PrimaryMap<RecordId, Record>,
    record_ids: FxHashMap<(String, u64, bool), RecordId>,
}

impl<'m> Shape<'m> {
    pub fn record_name(&self) -> Option<&str> {
        match &self.form {
            Form::Record { name, .. } => Some(name),
            _ => None,
        }
    }

    pub fn element(&self) -> Option<Rc<Self>> {
        match &self.form {
            Form::Array(element) => Some(element.clone()),
            _ => None,
        }
    }

    pub fn member(&self, offset: u64, size: u64) -> Option<&Member<'m>> {
        let Form::Record { members, .. } = &self.form else { return None };
        members.iter().find(|member| member.offset == offset && member.shape.size == size)
    }

    pub fn lacks_member_names(&self) -> bool {
        let Form::Record { members, .. } = &self.form else { return false };
        members.first().is_some_and(|member| member.name.is_none())
    }

    pub fn is_scalar(&self) -> bool {
        matches!(self.form, Form::Number { .. } | Form::Pointer(_))
    }

    fn is_open_ended(&self) -> bool {
        let Form::Record { members, .. } = &self.form else { return false };
        members.last().is_some_and(|m| m.extent == Extent::Flexible || m.shape.is_open_ended())
    }

    /// Whether a row of so many bytes, in an array of arrays, starts at this offset.
    pub fn has_row_at(&self, offset: u64, bytes: u64) -> bool {
        match &self.form {
            Form::Array(element) => offset.checked_rem(element.size).is_some_and(|rest| {
                rest == 0 && element.size == bytes && element.element().is_some()
                    || element.has_row_at(rest, bytes)
            }),
            Form::Record { is_union: false, members, .. } => (members.iter())
                .rfind(|member| member.offset <= offset)
                .is_some_and(|member| member.shape.has_row_at(offset - member.offset, bytes)),
            _ => false,
        }
    }

    fn array(element: Rc<Self>, length: u64) -> Rc<Self> {
        Rc::new(Self { size: element.size.saturating_mul(length), form: Form::Array(element) })
    }

    /// How far a pointer into a struct's member of this shape may reach.
    fn extent(&self, is_last: bool) -> Extent {
        match &self.form {
            Form::Array(element) if self.size == 0 || is_last && self.size == element.size => {
                Extent::Flexible
            }
            Form::Array(_) => Extent::Array(self.size),
            _ => Extent::Block,
        }
    }
}

impl<'m> Shapes<'m> {
    pub fn new(module: &'m Module) -> Self {
        let mut shapes = Self {
            layout: module.layout(),
            from_debug: FxHashMap::default(),
            from_llvm: FxHashMap::default(),
            named: FxHashMap::default(),
            records: PrimaryMap::new(),
            record_ids: FxHashMap::default(),
        };
        for node in reachable_types(module) {
            let shape = shapes.of_debug(Some(node));
            if let Some(name) = shape.record_name().filter(|&name| name != ANONYMOUS) {
                shapes.named.entry((name.into(), shape.size)).or_insert(shape);
            }
        }
        shapes
    }

    pub fn into_records(self) -> PrimaryMap<RecordId, Record> {
        self.records
    }

    /// The source struct that has the name and size of this one.
    pub fn namesake(&self, shape: &Shape) -> Option<Rc<Shape<'m>>> {
        self.named.get(&(shape.record_name()?.into(), shape.size)).cloned()
    }

    /// What a pointer of this shape points to.
    pub fn target(&mut self, pointer: &Shape<'m>) -> Option<Rc<Shape<'m>>> {
        match pointer.form {
            Form::Pointer(target @ Some(_)) => Some(self.of_debug(target)),
            _ => None,
        }
    }

    /// Whether the integers that it is, or that an index into it gives, are unsigned.
    pub fn is_unsigned(&mut self, shape: &Shape<'m>) -> bool {
        let element = shape.element().or_else(|| self.target(shape));
        matches!(element.as_deref().unwrap_or(shape).form, Form::Number { unsigned: true })
    }

    pub fn is_unsigned_variable(&mut self, variable: Option<Node<'m>>) -> bool {
        let shape = self.of_debug(variable.and_then(Node::variable_type));
        self.is_unsigned(&shape)
    }

    pub fn record(&mut self, shape: &Shape) -> RecordId {
        let name = shape.record_name().unwrap_or(ANONYMOUS).to_owned();
        let (size, open_ended) = (shape.size, shape.is_open_ended());
        let entry = self.record_ids.entry((name.clone(), size, open_ended));
        *entry.or_insert_with(|| self.records.push(Record { name, size, open_ended }))
    }

    pub fn field(&mut self, record: &Shape, member: &Member<'m>) -> Step {
        let record = self.record(record);
        let Member { offset, extent, .. } = *member;
        let unsigned = self.is_unsigned(&member.shape);
        Step::Field { record, offset, name: member.name.clone(), extent, unsigned }
    }

    /// The steps to the outermost wanted part that starts at `offset`, and that part.
    ///
    /// Unions are not entered, since an offset does not tell their members apart.
    pub fn locate(
        &mut self,
        whole: &Rc<Shape<'m>>,
        mut offset: u64,
        wanted: impl Fn(&Shape) -> bool,
    ) -> Option<(Vec<Step>, Rc<Shape<'m>>)> {
        let (mut steps, mut shape) = (Vec::new(), whole);
        while offset != 0 || !wanted(shape) {
            shape = match &shape.form {
                Form::Array(element) => {
                    let value = offset.checked_div(element.size)? as i64;
                    if value != 0 {
                        let index = Operand::Int { bits: 64, value };
                        steps.push(Step::Index { index, stride: element.size });
                    }
                    offset %= element.size;
                    element
                }
                Form::Record { is_union: false, members, .. } => {
                    let member = members.iter().rfind(|member| member.offset <= offset)?;
                    steps.push(self.field(shape, member));
                    offset -= member.offset;
                    &member.shape
                }
                _ => return None,
            };
        }
        Some((steps, shape.clone()))
    }

    /// The step to the only member of a union that is as wanted, and that member.
    pub fn only_alternative(
        &mut self,
        union: &Shape<'m>,
        wanted: impl Fn(&Shape) -> bool,
    ) -> Option<(Step, Rc<Shape<'m>>)> {
        let Form::Record { is_union: true, members, .. } = &union.form else { return None };
        let mut fitting = members.iter().filter(|member| wanted(&member.shape));
        let member = fitting.next().filter(|_| fitting.next().is_none())?;
        Some((self.field(union, member), member.shape.clone()))
    }

    pub fn of_debug(&mut self, node: Option<Node<'m>>) -> Rc<Shape<'m>> {
        let unknown = || Rc::new(Shape { size: 0, form: Form::Unknown });
        let Some(node) = node.filter(|node| node.tag() != Tag::Other) else { return unknown() };
        if let Some(known) = self.from_debug.get(&node) {
            return known.clone();
        }
        // Only a damaged file has a type that contains itself, and this ends its recursion.
        self.from_debug.insert(node, unknown());
        let shape = self.read_debug(node);
        self.from_debug.insert(node, shape.clone());
        shape
    }

    fn read_debug(&mut self, node: Node<'m>) -> Rc<Shape<'m>> {
        let sized = |form| Rc::new(Shape { size: node.size_in_bits() / 8, form });
        match node.tag() {
            Tag::Basic => {
                let name = node.type_name().unwrap_or_default();
                sized(Form::Number { unsigned: name.contains("unsigned") || name == "_Bool" })
            }
            Tag::Pointer => {
                let size = self.layout.pointer_bytes();
                Rc::new(Shape { size, form: Form::Pointer(node.base_type()) })
            }
            Tag::Array => {
                let lengths = node.elements().into_iter().rev().map(Node::dimension_length);
                let element = self.of_debug(node.base_type());
                lengths.fold(element, |inner, length| Shape::array(inner, length.unwrap_or(0)))
            }
            Tag::Struct | Tag::Union => self.read_record(node, node.type_name()),
            Tag::Typedef => match node.base_type() {
                Some(base) if base.tag() == Tag::Struct && base.type_name().is_none() => {
                    self.read_record(base, node.type_name())
                }
                base => self.of_debug(base),
            },
            Tag::Function => self.of_debug(None),
            _ => self.of_debug(node.base_type()),
        }
    }

    fn read_record(&mut self, node: Node<'m>, name: Option<String>) -> Rc<Shape<'m>> {
        let is_union = node.tag() == Tag::Union;
        let elements = node.elements();
        let mut members = Vec::new();
        for (index, &member) in elements.iter().enumerate() {
            if member.tag() == Tag::Member && !member.is_bit_field() {
                let shape = self.of_debug(member.base_type());
                let is_last = index + 1 == elements.len();
                members.push(Member {
                    name: Some(member.type_name().unwrap_or_default()),
                    offset: member.offset_in_bits() / 8,
                    extent: if is_union { Extent::Block } else { shape.extent(is_last) },
                    shape,
                });
            }
        }
        let name = name.unwrap_or_else(|| ANONYMOUS.into());
        Rc::new(Shape {
            size: node.size_in_bits() / 8,
            form: Form::Record { name, is_union, members },
        })
    }

    pub fn of_llvm(&mut self, ty: Ty<'m>) -> Rc<Shape<'m>> {
        if let Some(known) = self.from_llvm.get(&ty) {
            return known.clone();
        }
        let form = match (ty.kind(), ty.struct_name()) {
            (Kind::Array(element, _), _) => Form::Array(self.of_llvm(element)),
            (Kind::Struct, Some(name)) => self.llvm_record(ty, &name),
            // A struct with no name is clang's invention, for an initializer or for a call.
            (Kind::Struct | Kind::Vector(..) | Kind::Void, _) => Form::Unknown,
            (Kind::Pointer, _) => Form::Pointer(None),
            (Kind::Int(_) | Kind::Other, _) => Form::Number { unsigned: false },
        };
        let shape = Rc::new(Shape { size: self.layout.size(ty), form });
        self.from_llvm.insert(ty, shape.clone());
        shape
    }

    fn llvm_record(&mut self, ty: Ty<'m>, full_name: &str) -> Form<'m> {
        let is_union = full_name.starts_with("union.");
        let name = full_name.split('.').nth(1).unwrap_or(full_name).into();
        let fields = ty.fields();
        // An array of bytes at the end may be padding.
        let is_bytes =
            |ty: &Ty| matches!(ty.kind(), Kind::Array(byte, _) if self.layout.size(byte) == 1);
        let trailing = 1 + usize::from(fields.last().is_some_and(is_bytes));
        let member = |(index, &field): (usize, &Ty<'m>)| {
            let shape = self.of_llvm(field);
            let is_last = index + trailing >= fields.len();
            let extent = if is_union { Extent::Block } else { shape.extent(is_last) };
            Member { name: None, offset: self.layout.field_offset(ty, index), shape, extent }
        };
        Form::Record { name, is_union, members: fields.iter().enumerate().map(member).collect() }
    }
}

/// Every source type that a variable, a result or a cast leads to.
fn reachable_types<'m>(module: &'m Module) -> Vec<Node<'m>> {
    let instructions = module.functions().flat_map(|function| function.instructions());
    let locals = instructions.flat_map(|at| at.bindings()).map(|binding| binding.variable);
    let variables = module.globals().filter_map(|global| global.global_variable()).chain(locals);
    let mut pending: Vec<Node> = variables.filter_map(Node::variable_type).collect();
    pending.extend(module.functions().filter_map(|function| function.subprogram()?.result_type()));
    pending.extend(module.compile_units().into_iter().flat_map(Node::retained_types));

    let (mut seen, mut types) = (FxHashSet::default(), Vec::new());
    while let Some(node) = pending.pop() {
        if !seen.insert(node) {
            continue;
        }
        match node.tag() {
            Tag::Basic | Tag::Function | Tag::Other => continue,
            Tag::Struct | Tag::Union => pending.extend(node.elements()),
            _ => pending.extend(node.base_type()),
        }
        types.push(node);
    }
    types
}
