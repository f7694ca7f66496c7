//! Copies the source types of each definition's parameters out of the debug information.

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

use crate::frontend::llvm::{Node, Tag};
use crate::ir::{Member, Signature, SourceType, Struct, TypeId};

/// An enumeration with more values than this is kept as an integer.
const MOST_ENUMERATORS: usize = 64;

#[derive(Default)]
pub(super) struct Signatures<'m> {
    types: PrimaryMap<TypeId, SourceType>,
    ids: FxHashMap<Option<Node<'m>>, TypeId>,
    /// The types that have an index and no meaning yet. Structs that point to each other form
    /// chains too long for recursion.
    pending: Vec<(TypeId, Node<'m>)>,
}

impl<'m> Signatures<'m> {
    /// That of a function type.
    pub fn signature(&mut self, node: Node<'m>) -> Option<Signature> {
        let types = (node.tag() == Tag::Function).then(|| node.signature())?;
        let (result, parameters) = types.split_first()?;
        let parameters =
            parameters.iter().filter(|ty| ty.is_some()).map(|ty| self.id(*ty)).collect();
        Some(Signature { result: self.id(*result), parameters })
    }

    pub fn into_types(mut self) -> PrimaryMap<TypeId, SourceType> {
        while let Some((id, node)) = self.pending.pop() {
            self.types[id] = self.read(node).unwrap_or(SourceType::Unknown);
        }
        self.types
    }

    fn id(&mut self, mut node: Option<Node<'m>>) -> TypeId {
        // A type has at most three such qualifiers.
        for _ in 0..3 {
            node = node.and_then(|ty| if ty.tag() == Tag::Wrapper { ty.base_type() } else { node });
        }
        *self.ids.entry(node).or_insert_with(|| {
            let id = self.types.push(SourceType::Void);
            self.pending.extend(node.map(|node| (id, node)));
            id
        })
    }

    fn read(&mut self, node: Node<'m>) -> Option<SourceType> {
        Some(match node.tag() {
            Tag::Basic => basic(node.type_name()?, node.size_in_bits() / 8),
            Tag::Enumeration => enumeration(node),
            Tag::Pointer => SourceType::Pointer(self.id(node.base_type())),
            Tag::Constant => SourceType::Constant(self.id(node.base_type())),
            Tag::Typedef => {
                SourceType::Typedef { name: node.type_name()?, meaning: self.id(node.base_type()) }
            }
            Tag::Array => {
                let lengths =
                    node.elements().into_iter().map(|dimension| dimension.dimension_length());
                let length = lengths.fold(1, |all: u64, one| all.saturating_mul(one.unwrap_or(0)));
                SourceType::Array { element: self.id(node.base_type()), length }
            }
            Tag::Struct | Tag::Union => SourceType::Struct(self.record(node)),
            Tag::Function => SourceType::Function(self.signature(node)?),
            Tag::Wrapper | Tag::Member | Tag::Other => return None,
        })
    }

    fn record(&mut self, node: Node<'m>) -> Struct {
        let members = node.elements().into_iter();
        let members =
            members.filter(|member| member.tag() == Tag::Member && !member.is_bit_field());
        let members = members.map(|member| Member {
            name: member.type_name().unwrap_or_default(),
            offset: member.offset_in_bits() / 8,
            ty: self.id(member.base_type()),
        });
        Struct {
            tag: node.type_name(),
            is_union: node.tag() == Tag::Union,
            size: node.size_in_bits() / 8,
            members: members.collect(),
        }
    }
}

fn basic(name: String, bytes: u64) -> SourceType {
    if ["float", "double", "Float", "complex"].iter().any(|word| name.contains(word)) {
        return SourceType::Float { bytes };
    }
    let signed = !name.contains("unsigned") && name != "_Bool";
    SourceType::Integer { name, bytes, signed }
}

fn enumeration(node: Node<'_>) -> SourceType {
    let (bytes, enumerators) = (node.size_in_bits() / 8, node.elements());
    if enumerators.len() > MOST_ENUMERATORS {
        return basic("unsigned int".into(), bytes);
    }
    let values = enumerators.into_iter().filter_map(Node::enumerator_value).collect();
    SourceType::Enumeration { bytes, values }
}
