//! The nodes of the memory graph: objects, list segments, trees and site summaries.

use std::cell::OnceCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::value::{Piece, Rewrite};
use super::{Contents, Fill, Pointer, Source, Text, Value, charge, constant_of};
use crate::ir::{GlobalId, RecordId, Site, Slot};
use crate::numeric::{Dim, Linear};
use crate::pointer::Regions;

/// A node's name. All but `Fresh` mean the same block in every state; fresh nodes are lined up by
/// how they are reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum NodeId {
    Global(GlobalId),
    /// A local of the frame at this depth.
    Local(u32, Slot),
    /// A block that the entry's caller or the C library provides.
    Input(u32),
    /// The site summary of an origin.
    Summary(Origin),
    Fresh(u32),
    /// A fresh node of the second state, while two states are being lined up.
    Other(u32),
}

/// What made a block, such as an allocation with its call stack. The engine keeps the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Origin(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Storage {
    Static,
    /// On the stack, in the frame at this depth.
    Stack(u32),
    Heap,
    /// The entry's caller owns it, and the entry's contract describes it.
    Caller,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shape {
    /// One block.
    Object,
    /// A chain of `count` blocks. The link cells hold the pointers that leave its two ends. If it
    /// is empty, a pointer to one end stands for the pointer that leaves the other.
    Segment(Links),
    /// A [tree](super::tree) of `count` blocks, with a template for each variant of them. A `hole` is
    /// one link that leaves it.
    Tree { hole: bool },
    /// In a variant: a tree with the same variants, or null. If `open`, the hole may lie in it.
    Subtree { open: bool },
    /// Any number of blocks, in any shape.
    Summary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Links {
    pub next: Link,
    pub back: Option<Link>,
}

/// The cell at offset `cell` of a block points to offset `landing` of its neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub cell: u64,
    pub landing: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub storage: Storage,
    /// Sorted, and not empty.
    pub origins: SmallVec<[Origin; 2]>,
    /// What the pre-analysis calls its blocks.
    #[serde(skip)]
    pub regions: Regions,
    /// The struct type that it was first accessed as.
    pub record: Option<RecordId>,
    pub shape: Shape,
    /// Whether it is part of a template, so that each element there owns a copy of it.
    pub owned: bool,
    /// The size of each block.
    pub size: Linear,
    /// How many live blocks it stands for. A site summary has 1 if it may have any.
    pub count: Linear,
    /// Where its life may have ended.
    pub freed: Option<Site>,
    /// Whether a pointer that is not tracked may point to it, and why.
    pub escaped: Option<Source>,
    /// Whether its cells were kept across a write only because the contract separates inputs.
    pub assumes_no_aliasing: bool,
    /// Whether an access has shown that the caller's block is live, whatever the contract.
    pub vouched: bool,
    /// Whether all its blocks are known to be reachable from globals, though no sure edge shows it.
    pub anchored: bool,
    pub contents: Contents,
    pub texts: Vec<Text>,
}

impl Links {
    pub(super) fn all(self) -> impl Iterator<Item = Link> {
        [Some(self.next), self.back].into_iter().flatten()
    }
}

impl Node {
    pub fn new(
        storage: Storage,
        origin: Origin,
        regions: Regions,
        size: Linear,
        fill: Fill,
    ) -> Self {
        Self {
            storage,
            origins: [origin].into_iter().collect(),
            regions,
            record: None,
            shape: Shape::Object,
            owned: false,
            size,
            count: 1.into(),
            freed: None,
            escaped: None,
            assumes_no_aliasing: false,
            vouched: false,
            anchored: false,
            contents: Contents::filled(fill),
            texts: Vec::new(),
        }
    }

    /// The cells of the pointers that leave a node which may be empty, and then stands for those.
    pub fn links(&self) -> Option<Links> {
        match self.shape {
            Shape::Segment(links) => Some(links),
            Shape::Tree { .. } | Shape::Subtree { .. } => Some(super::tree::EXIT),
            Shape::Object | Shape::Summary => None,
        }
    }

    /// The links of a list segment.
    pub fn list_links(&self) -> Option<Links> {
        if let Shape::Segment(links) = self.shape { Some(links) } else { None }
    }

    pub fn is_dead(&self) -> bool {
        constant_of(&self.count) == Some(0)
    }

    pub(super) fn is_live_object(&self) -> bool {
        self.shape == Shape::Object && constant_of(&self.count) == Some(1)
    }

    /// Whether blocks that are not tracked may hold pointers to it.
    pub fn is_exposed(&self) -> bool {
        self.escaped.is_some() || matches!(self.storage, Storage::Static | Storage::Caller)
    }

    /// A nameless object around an array element, for the operations on templates.
    pub(super) fn around(contents: Contents) -> Self {
        let blank = Self::new(Storage::Static, Origin(0), Regions::default(), 0.into(), Fill::Zero);
        Self { contents, ..blank }
    }

    /// The node without its contents.
    pub fn outline(&self) -> Self {
        let (origins, regions, size, count) =
            (self.origins.clone(), self.regions.clone(), self.size.clone(), self.count.clone());
        Self {
            origins,
            regions,
            size,
            count,
            contents: Contents::filled(Fill::LOST),
            texts: Vec::new(),
            ..*self
        }
    }

    /// Takes out the pointer that leaves through a link.
    pub(super) fn take_link(&mut self, link: Link, width: u64) -> Option<Pointer> {
        let pointer = self.contents.cell(link.cell, width)?.to_pointer()?;
        self.contents.set(link.cell, width, Value::Fill(Fill::Uninitialized));
        Some(pointer)
    }

    /// Unless it is an object, all of it but its count and its links is a template.
    pub(super) fn visit(&self, see: &mut dyn FnMut(Piece<'_>, bool), in_template: bool) {
        charge(1 + self.contents.fields.len() / 4);
        let inner = in_template || self.shape != Shape::Object;
        see(Piece::Expression(&self.count), in_template);
        see(Piece::Expression(&self.size), inner);
        self.texts.iter().for_each(|text| see(Piece::Expression(&text.end), inner));
        for field in &self.contents.fields {
            let is_link =
                self.links().is_some_and(|links| links.all().any(|link| link.cell == field.start));
            field.visit(see, if is_link { in_template } else { inner });
        }
    }

    pub fn rewrite(&mut self, change: &mut dyn Rewrite) {
        change.expression(&mut self.size);
        change.expression(&mut self.count);
        self.texts.iter_mut().for_each(|text| change.expression(&mut text.end));
        self.contents.rewrite(change);
    }
}

/// A node that states share, with what it mentions worked out once.
#[derive(Debug)]
pub(super) struct Stored {
    pub node: Node,
    digest: OnceCell<Digest>,
}

#[derive(Debug, Default)]
pub(super) struct Digest {
    pub symbols: Vec<Dim>,
    /// One entry for each pointer.
    pub targets: Vec<NodeId>,
}

impl Digest {
    pub fn add(&mut self, piece: Piece<'_>) {
        match piece {
            Piece::Expression(expression) => self.symbols.extend(expression.dims()),
            Piece::Pointer(pointer) => self.targets.extend(pointer.nodes()),
        }
    }
}

impl Clone for Stored {
    fn clone(&self) -> Self {
        Self { node: self.node.clone(), digest: OnceCell::new() }
    }
}

impl Stored {
    pub fn new(node: Node) -> Rc<Self> {
        Rc::new(Self { node, digest: OnceCell::new() })
    }

    pub fn edit(this: &mut Rc<Self>) -> &mut Node {
        let stored = Rc::make_mut(this);
        stored.digest.take();
        &mut stored.node
    }

    pub fn digest(&self) -> &Digest {
        self.digest.get_or_init(|| {
            let mut digest = Digest::default();
            self.node.visit(&mut |piece, _| digest.add(piece), false);
            digest
        })
    }
}
