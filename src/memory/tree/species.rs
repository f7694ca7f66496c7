//! Which struct types form trees, and which of their blocks are one variant.
//!
//! A run takes no type for a tree until it sees one, and then starts its outermost loop or recursion again.
//! If the blocks of such a type turn out to be shared, it starts again without it. So a program with no
//! trees is analyzed as if there were no such thing.
//!
//! Two blocks are one variant if their tags are in one class, and the same members own blocks. The
//! classes are those of the whole run and only grow, so any two states tell variants apart alike.
//!
//! All of this only guides precision: any choice here is sound.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::plain_target;
use crate::ir::RecordId;
use crate::memory::{Item, Memory, Node, NodeId, Shape, Storage, Value, offset_of};
use crate::numeric::Linear;

/// So many types are tried as trees.
const MOST_SPECIES: usize = 4;
/// With more classes than this, a member is no tag after all.
const MOST_CLASSES: usize = 12;
/// Cursors explain so many blocks that do not fold and that no register holds.
const MOST_KNOTS: usize = 3;
/// More trees than this in one state are nested without end.
const MOST_TREES: usize = 48;
/// The tags of a block that has none.
const UNTAGGED: Tags = (i128::MIN, i128::MIN);

/// The least and the greatest value of a tag.
type Tags = (i128, i128);

/// What one run has learned about its trees.
#[derive(Debug, Default)]
pub struct Forestry {
    species: RefCell<Vec<Species>>,
    /// The types that were tried, and form no trees.
    barred: RefCell<Vec<RecordId>>,
    is_open: Cell<bool>,
    has_changed: Cell<bool>,
}

/// A struct type whose blocks form trees.
#[derive(Debug)]
struct Species {
    record: RecordId,
    /// The bytes of the member that tells its variants apart.
    tag: Option<Range<u64>>,
    classes: Vec<Class>,
}

#[derive(Clone, Copy, Debug)]
struct Class {
    tags: Tags,
    /// Whether some block has only some of its children. If not, leaves are a variant of their own.
    is_mixed: bool,
}

/// What a member of a block points to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Member {
    Child,
    List,
    Block,
    Optional,
    Freed,
    Shared,
    Null,
    /// It is no pointer.
    Other,
}

/// What tells the variant of a block.
struct Form {
    class: Class,
    pointers: Vec<(u64, Member)>,
}

impl Class {
    fn meets(self, other: Self, gap: i128) -> bool {
        self.tags.0 <= other.tags.1.saturating_add(gap)
            && other.tags.0 <= self.tags.1.saturating_add(gap)
    }

    fn join(self, other: Self) -> Self {
        let tags = (self.tags.0.min(other.tags.0), self.tags.1.max(other.tags.1));
        Self { tags, is_mixed: self.is_mixed || other.is_mixed }
    }
}

impl Forestry {
    /// Says whether the running code can be started again, and returns whether it could before.
    pub fn set_open(&self, is_open: bool) -> bool {
        self.is_open.replace(is_open)
    }

    /// Whether the types have changed since this was last asked.
    pub fn take_change(&self) -> bool {
        self.has_changed.take()
    }

    /// Takes no type for a tree any more, and says whether any was.
    pub fn bar_all(&self) -> bool {
        let species = self.species.take();
        self.barred.borrow_mut().extend(species.iter().map(|species| species.record));
        !species.is_empty()
    }

    pub fn has_trees(&self) -> bool {
        !self.species.borrow().is_empty()
    }

    /// Whether the running code may change the types, and must then start again.
    pub fn is_open(&self) -> bool {
        self.is_open.get()
    }

    pub fn admit(&self, record: RecordId, tag: Option<Range<u64>>) {
        self.species.borrow_mut().push(Species { record, tag, classes: Vec::new() });
        self.has_changed.set(true);
    }

    pub fn bar(&self, record: RecordId) {
        self.species.borrow_mut().retain(|species| species.record != record);
        self.barred.borrow_mut().push(record);
        self.has_changed.set(true);
    }

    pub(in crate::memory) fn has(&self, record: Option<RecordId>) -> bool {
        self.species.borrow().iter().any(|species| Some(species.record) == record)
    }

    pub(in crate::memory) fn tag(&self, record: Option<RecordId>) -> Option<Range<u64>> {
        self.species.borrow().iter().find(|species| Some(species.record) == record)?.tag.clone()
    }

    fn may_admit(&self, record: RecordId) -> bool {
        !self.has(Some(record)) && !self.is_barred(record)
    }

    fn is_barred(&self, record: RecordId) -> bool {
        let barred = self.barred.borrow();
        let is_full = barred.len() + self.species.borrow().len() >= MOST_SPECIES;
        barred.contains(&record) || is_full && !self.has(Some(record))
    }

    /// A block's own class, with all those of the run that it overlaps.
    fn widened(&self, record: Option<RecordId>, own: Class) -> Class {
        let all = self.species.borrow();
        let species = all.iter().filter(|species| Some(species.record) == record);
        let classes = species.flat_map(|species| &species.classes);
        classes.filter(|class| class.meets(own, 0)).fold(own, |sum, class| sum.join(*class))
    }

    fn note(&self, record: Option<RecordId>, own: Class) {
        let (class, mut all) = (self.widened(record, own), self.species.borrow_mut());
        for Species { classes, .. } in all.iter_mut().filter(|own| Some(own.record) == record) {
            classes.retain(|other| !other.meets(class, 0));
            classes.push(class);
            if classes.len() > MOST_CLASSES {
                *classes = vec![classes.iter().fold(class, |sum, other| sum.join(*other))];
            }
        }
    }
}

impl Memory {
    /// Tells the state which types its run takes for trees. It gives up the trees of any other type.
    pub fn set_forestry(&mut self, forestry: &Rc<Forestry>) {
        self.forestry = forestry.clone();
        let is_barred = |(_, node): &(NodeId, &Node)| {
            node.is_tree() && node.record.is_none_or(|record| forestry.is_barred(record))
        };
        let barred: Vec<NodeId> = self.nodes().filter(is_barred).map(|entry| entry.0).collect();
        for id in barred {
            if self.get(id).is_some() {
                self.summarize_tree(id);
            }
        }
    }

    /// Whether a node is a block, a tree or a variant of a type that forms trees.
    pub(in crate::memory) fn is_tree_material(&self, node: &Node) -> bool {
        node.storage == Storage::Heap
            && (node.is_tree() || !node.is_dead())
            && self.forestry.has(node.record)
    }

    pub(super) fn tags(&self, node: &Node) -> Tags {
        let bytes = self.forestry.tag(node.record);
        match bytes.and_then(|bytes| node.contents.cell(bytes.start, bytes.end - bytes.start)) {
            Some(Value::Int(int)) => {
                self.quick_range(&self.reading(&int, int.bits > 1).unwrap_or(int.value))
            }
            Some(Value::Test(..)) => (0, 1),
            Some(value) if value.as_constant() == Some(0) => (0, 0),
            _ => UNTAGGED,
        }
    }

    fn form(&self, node: &Node) -> Form {
        let (mut pointers, mut children, mut sure) = (Vec::new(), 0, 0);
        for field in &node.contents.fields {
            let Item::Cell(Value::Pointer(pointer)) = &field.item else { continue };
            let fresh = pointer.nodes().find(|id| matches!(id, NodeId::Fresh(_)));
            let member = match fresh.and_then(|id| self.get(id)) {
                _ if pointer.is_null() => continue,
                Some(to) if node.owned && !to.owned => Member::Shared,
                Some(to) if to.is_dead() && to.links().is_none() => Member::Freed,
                Some(to) if to.record == node.record => {
                    children += 1;
                    sure += usize::from(!to.is_whole_tree() || self.at_most(1, &to.count));
                    Member::Child
                }
                Some(to) if to.links().is_some() => Member::List,
                Some(_) if pointer.is_present() => Member::Block,
                Some(_) => Member::Optional,
                None => Member::Shared,
            };
            pointers.push((field.start, member));
        }
        let is_mixed = children > 0 && sure < children.max(2);
        Form { class: Class { tags: self.tags(node), is_mixed }, pointers }
    }

    /// Lets the run's classes allow for a block or a variant.
    pub(super) fn note_form(&self, node: &Node) {
        self.forestry.note(node.record, self.form(node).class);
    }

    /// Whether two blocks or variants, each of its own state, are to be described as one. So are
    /// operators with neighbouring tags, which no other variant can lie between.
    pub(in crate::memory) fn are_one_variant(states: [&Self; 2], nodes: [&Node; 2]) -> bool {
        let setting = &states[0].setting;
        let forms = [0, 1].map(|side| states[side].form(nodes[side]));
        let [left, right] =
            forms.each_ref().map(|form| states[0].forestry.widened(nodes[0].record, form.class));
        if !left.meets(right, 0) {
            return !nodes[0].owned
                && left.meets(right, 1)
                && forms[0].pointers == forms[1].pointers
                && forms[0].pointers.iter().any(|entry| entry.1 == Member::Child);
        }
        let member = |side: usize, cell: u64| {
            let known = forms[side].pointers.iter().find(|entry| entry.0 == cell);
            let value = nodes[side].contents.cell(cell, setting.pointer_bytes)?;
            let plain = if value.as_constant() == Some(0) { Member::Null } else { Member::Other };
            Some(known.map_or(plain, |entry| entry.1))
        };
        let allows = |wide: Member, narrow: Member| match (wide, narrow) {
            (Member::Child, Member::Null) => left.is_mixed || right.is_mixed,
            (Member::List | Member::Optional, Member::Null | Member::Block) => true,
            (Member::Shared, Member::Null | Member::Other) => true,
            _ => wide == narrow,
        };
        let mut cells = forms.iter().flat_map(|form| &form.pointers).map(|entry| entry.0);
        cells.all(|cell| {
            member(0, cell).zip(member(1, cell)).is_none_or(|(a, b)| allows(a, b) || allows(b, a))
        })
    }

    /// The blocks that have not been used as any type, but that a block links to as to its kin.
    fn untyped_children(&self, node: &Node) -> Vec<NodeId> {
        let (links, width) = (self.setting.links_of(node.record), self.setting.pointer_bytes);
        let linked = links
            .iter()
            .filter_map(|&cell| plain_target(node.contents.cell(cell, width)?.as_pointer()?));
        let fits = |child: &Node| {
            child.record.is_none() && child.storage == Storage::Heap && child.size == node.size
        };
        linked.filter(|id| self.get(*id).is_some_and(fits)).collect()
    }

    /// Gives the blocks that have just been added to a tree its type.
    pub(super) fn type_new_blocks(&mut self) {
        let untyped = self.select(|id, node| {
            matches!(id, NodeId::Fresh(_))
                && node.record.is_none()
                && node.storage == Storage::Heap
                && node.is_live_object()
                && !node.owned
        });
        for id in untyped {
            let is_like = |own: &&Node| {
                own.shape == Shape::Object
                    && self.is_tree_material(own)
                    && (share_origin(own, self.node(id))
                        || self.untyped_children(own).contains(&id))
            };
            let model = self.nodes().map(|entry| entry.1).find(is_like);
            if let Some(record) = model.map(|model| model.record) {
                self.node_mut(id).record = record;
            }
        }
    }

    /// Gives a heap block the type of a struct with several links that has been copied over all of it.
    pub fn inherit_type(&mut self, id: NodeId, source: NodeId, length: &Linear) {
        let Some((node, source)) = self.get(id).zip(self.get(source)) else { return };
        if (node.record, node.storage) == (None, Storage::Heap)
            && [&node.size, &source.size] == [length; 2]
            && self.setting.links_of(source.record).len() > 1
        {
            self.node_mut(id).record = source.record;
        }
    }

    /// The types that form trees here, and that the run does not take for such.
    pub fn unknown_trees(&self) -> Vec<RecordId> {
        let holders = self.nodes.iter().filter(|(id, stored)| {
            matches!(id, NodeId::Fresh(_))
                && stored.node.storage == Storage::Heap
                && !stored.digest().targets.is_empty()
        });
        let mut records: BTreeSet<_> = holders.filter_map(|entry| entry.1.node.record).collect();
        records.retain(|&record| self.forestry.may_admit(record));
        if records.is_empty() {
            return Vec::new();
        }
        let degrees = self.degrees();
        records.into_iter().filter(|&record| self.forms_tree(record, &degrees)).collect()
    }

    /// Whether blocks of a type lead to their kin in another way than as a list, and share none.
    fn forms_tree(&self, record: RecordId, degrees: &FxHashMap<NodeId, usize>) -> bool {
        let (mut cells, mut children) = (BTreeSet::new(), BTreeSet::new());
        let is_heap =
            |id, node: &Node| matches!(id, NodeId::Fresh(_)) && node.storage == Storage::Heap;
        for id in self.select(|id, node| is_heap(id, node) && node.record == Some(record)) {
            let node = self.node(id);
            match node.shape {
                Shape::Tree { .. } | Shape::Subtree { .. } => return true,
                Shape::Segment(links) if links.back.is_some() => return false,
                Shape::Segment(links) => drop(cells.insert(Some(links.next.cell))),
                Shape::Object | Shape::Summary => {}
            }
            let untyped = self.untyped_children(node);
            let is_kin = |child: NodeId, other: &Node| {
                let is_alike = match other.record {
                    Some(own) if own != record => false,
                    Some(_) if offset_of(&other.size).is_some() && other.size == node.size => true,
                    _ => share_origin(node, other) || untyped.contains(&child),
                };
                is_heap(child, other) && !other.is_dead() && is_alike
                    || self.is_tree_material(other)
            };
            let is_private = |child, is_sole| {
                is_sole && is_heap(child, self.node(child)) && degrees[&child] == 1
            };
            let mut branches = self.body(id, &is_kin, &is_private).branches;
            // A way through a tree of another type makes these blocks part of that tree.
            branches.retain(|branch| !self.is_tree_material(self.node(branch.child)));
            for branch in branches {
                let points_back = self.node(branch.child).contents.nodes().contains(&id);
                let is_inner = offset_of(&branch.pointer.offset) != Some(0);
                if points_back || is_inner || !children.insert(branch.child) {
                    return false;
                }
                let mut direct = node.contents.fields.iter().filter(|own| own.array().is_none());
                let cell = direct.find(|field| field.nodes().contains(&branch.child));
                cells.insert(cell.map(|field| field.start));
            }
        }
        cells.len() > 1 || cells.contains(&None)
    }

    /// A type that the run takes for a tree, and whose blocks have not folded into any.
    pub fn tangled_tree(&self) -> Option<RecordId> {
        let held = self.held();
        let is_tangled = |record: &RecordId| {
            let own = || self.nodes().filter(|(_, node)| node.record == Some(*record));
            let knots = own().filter(|(id, node)| {
                node.is_live_object()
                    && node.storage == Storage::Heap
                    && !node.owned
                    && !held.contains(id)
            });
            own().any(|entry| entry.1.shape == Shape::Summary && !entry.1.is_dead())
                || knots.count() > MOST_KNOTS
                || own().filter(|entry| entry.1.is_tree()).count() > MOST_TREES
        };
        self.forestry.species.borrow().iter().map(|own| own.record).find(is_tangled)
    }
}

fn share_origin(left: &Node, right: &Node) -> bool {
    left.origins.iter().any(|origin| right.origins.contains(origin))
}
