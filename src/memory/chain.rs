//! Folding chains of blocks into list segments.
//!
//! A block joins the segment of its predecessor when nothing else points to it, which is to say
//! that the same roots reach both. So a segment is one variable reachability vector's worth of
//! nodes, and a state has a bounded number of them.

use rustc_hash::FxHashMap;

use super::template::Foldee;
use super::value::Piece;
use super::{
    Field, Item, Link, Links, Memory, Node, NodeId, Origin, Pointer, Shape, Storage, Target, Value,
    offset_of,
};

/// How many pointers point to each end of each node.
type Degrees = FxHashMap<Target, usize>;

/// The link that a pointer in the cell would be, and what it points to.
fn link_of(cell: u64, pointer: &Pointer) -> Option<(Link, Target)> {
    let link = Link { cell, landing: offset_of(&pointer.offset)? };
    Some((link, pointer.target().filter(|_| pointer.is_present())?))
}

fn links_in(node: &Node) -> impl Iterator<Item = (Link, Target)> {
    node.contents.fields.iter().filter_map(|field| match field {
        Field { start, item: Item::Cell(value), .. } => link_of(*start, value.as_pointer()?),
        _ => None,
    })
}

fn last_of(id: NodeId, node: &Node) -> Target {
    if node.shape == Shape::Object { Target::Node(id) } else { Target::Last(id) }
}

impl Memory {
    /// Whether two nodes can be in one list that is linked through `cell`: they come from one
    /// allocation, or the pre-analysis found that the cell links blocks of their type.
    pub(super) fn are_kin(&self, left: &Node, right: &Node, cell: u64) -> bool {
        let sizes = [left, right].map(|node| offset_of(&node.size));
        let related = left.origins.iter().any(|origin| right.origins.contains(origin));
        let typed = left.record.is_some() && left.record == right.record;
        let linked =
            typed && (sizes[0] == sizes[1] || self.setting.links_of(left.record).contains(&cell));
        left.storage == right.storage && (related || linked)
    }

    fn end_degrees(&self) -> Degrees {
        let mut degrees = Degrees::default();
        let see = &mut |piece: Piece<'_>, _| {
            if let Piece::Pointer(pointer) = piece {
                pointer.targets.iter().for_each(|target| *degrees.entry(*target).or_default() += 1);
            }
        };
        self.visit_frames(see);
        self.nodes
            .iter()
            .filter(|entry| !entry.1.digest().targets.is_empty())
            .for_each(|entry| entry.1.node.visit(see, false));
        degrees
    }

    fn is_list_material(&self, id: NodeId) -> bool {
        let fits = |node: &Node| {
            matches!(node.storage, Storage::Heap | Storage::Caller)
                && !node.owned
                && node.freed.is_none()
                && (node.is_live_object() || node.list_links().is_some())
                && !self.is_tree_material(node)
        };
        matches!(id, NodeId::Fresh(_)) && self.get(id).is_some_and(fits)
    }

    /// The origins of the nodes that form trees or graphs: those that lead to their kin through
    /// two cells, other than as the two links of a list, and those that have a summary already.
    pub fn forests(&self) -> Vec<Origin> {
        let mut cells: Vec<(Origin, u64)> = Vec::new();
        let mut forests = Vec::new();
        for (id, node) in self.nodes() {
            let NodeId::Fresh(_) = id else {
                forests.extend(matches!(id, NodeId::Summary(_)).then(|| node.origins[0]));
                continue;
            };
            if node.is_tree() || self.is_tree_material(node) {
                continue;
            }
            let is_branch = |next: NodeId| {
                self.is_list_material(next)
                    && self.node(next).origins.iter().any(|origin| node.origins.contains(origin))
                    && !self.node(next).contents.nodes().contains(&id)
            };
            let branches = links_in(node)
                .filter(|entry| entry.1.node().is_some_and(is_branch))
                .map(|entry| entry.0);
            let own = node.links().filter(|links| links.back.is_none()).map(|links| links.next);
            let is_double = |link: &Link| {
                node.links().is_some_and(|links| {
                    links.back.is_some() && links.all().any(|own| own == *link)
                })
            };
            cells.extend(
                branches
                    .chain(own)
                    .filter(|link| !is_double(link))
                    .map(|link| (node.origins[0], link.cell)),
            );
        }
        cells.sort_unstable();
        cells.dedup();
        forests
            .extend(cells.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].0));
        forests
    }

    /// Makes a last node that may not exist a segment that may be empty.
    fn settle_optional_tail(&mut self, id: NodeId) {
        let width = self.setting.pointer_bytes;
        for field in self.node(id).contents.fields.clone() {
            let Item::Cell(Value::Pointer(pointer)) = field.item else { continue };
            let Some((Target::Node(next @ NodeId::Fresh(_)), landing)) =
                pointer.target().zip(offset_of(&pointer.offset))
            else {
                continue;
            };
            let tail = self.node(next);
            let is_optional = !pointer.is_present()
                && tail.count == pointer.present
                && tail.shape == Shape::Object
                && tail.freed.is_none();
            let is_last = tail
                .contents
                .cell(field.start, width)
                .is_some_and(|link| link.as_constant() == Some(0));
            if is_optional
                && is_last
                && tail.contents.nodes().is_empty()
                && self.are_kin(self.node(id), tail, field.start)
                && self.degrees()[&next] == 1
            {
                self.node_mut(next).shape =
                    Shape::Segment(Links { next: Link { cell: field.start, landing }, back: None });
                self.node_mut(next).contents.set(field.start, width, Pointer::null().into());
                self.node_mut(id).contents.set(
                    field.start,
                    width,
                    Pointer { present: 1.into(), ..(*pointer).clone() }.into(),
                );
            }
        }
    }

    /// Folds every chain, but leaves the `pinned` objects as they are.
    pub fn fold_chains(&mut self, pinned: &[NodeId]) {
        let mut done = pinned.to_vec();
        let mut degrees = None;
        for id in self.select(|id, _| matches!(id, NodeId::Fresh(_))) {
            self.fold_from(id, pinned, &mut done, &mut degrees);
        }
    }

    /// Folds the chains that start at nodes which only one pointer leads to, as they are about to
    /// become part of a template. An instruction may be under way, so what its registers point to
    /// stays as it is.
    pub(super) fn fold_owned_chains(&mut self, mut heads: Vec<NodeId>) {
        self.fold_owned_trees(&heads);
        heads.retain(|&id| self.is_list_material(id) && !self.node(id).contents.nodes().is_empty());
        if heads.is_empty() {
            return;
        }
        let degrees = self.degrees();
        let registers = self.frames.last().into_iter().flat_map(|frame| frame.iter());
        let pinned: Vec<NodeId> = registers.flat_map(|entry| entry.1.nodes()).collect();
        for id in heads.into_iter().filter(|id| degrees.get(id) == Some(&1)) {
            self.fold_chains_from(id, &pinned);
        }
    }

    pub(super) fn fold_chains_from(&mut self, id: NodeId, pinned: &[NodeId]) {
        self.fold_from(id, pinned, &mut pinned.to_vec(), &mut None);
    }

    /// Folds what lies beyond a node first, so that an inner list is a segment before it is owned.
    fn fold_from(
        &mut self,
        id: NodeId,
        pinned: &[NodeId],
        done: &mut Vec<NodeId>,
        degrees: &mut Option<Degrees>,
    ) {
        let is_leaf = self.stored(id).is_none_or(|stored| stored.digest().targets.is_empty());
        if is_leaf || done.contains(&id) || !self.is_list_material(id) {
            return;
        }
        done.push(id);
        self.settle_optional_tail(id);
        for child in self.node(id).contents.nodes() {
            self.fold_from(child, pinned, done, degrees);
        }
        while self.is_list_material(id) {
            let successors: Vec<_> = links_in(self.node(id)).collect();
            let mut candidates = successors.into_iter().filter_map(|(link, target)| match target {
                Target::Node(next) if next != id && !pinned.contains(&next) => Some((link, next)),
                _ => None,
            });
            let folded = candidates.any(|(link, next)| {
                self.is_list_material(next)
                    && self.links_between(id, link, next).is_some_and(|links| {
                        let degrees = degrees.get_or_insert_with(|| self.end_degrees());
                        self.is_unshared(id, next, links, degrees)
                            && self.fold_pair(id, next, links)
                    })
            });
            if !folded {
                break;
            }
            *degrees = None;
        }
    }

    /// The links of the segment that two neighbours would make.
    fn links_between(&self, first: NodeId, next: Link, second: NodeId) -> Option<Links> {
        let (earlier, later) = (self.node(first), self.node(second));
        let points_back = |(link, target): &(Link, Target)| {
            link.cell != next.cell && *target == last_of(first, earlier)
        };
        let back = links_in(later).find(points_back).map(|entry| entry.0);
        let links = Links { next, back };
        // Of the two directions of a doubly linked list, the link at the lower offset goes first.
        let agrees = |node: &Node| node.links().is_none_or(|own| own == links);
        let fits =
            back.is_none_or(|back| back.cell > next.cell) && agrees(earlier) && agrees(later);
        (fits && self.are_kin(earlier, later, next.cell)).then_some(links)
    }

    /// Whether no pointer would be left pointing into the middle of the segment.
    fn is_unshared(&self, first: NodeId, second: NodeId, links: Links, degrees: &Degrees) -> bool {
        let degree = |target: Target| degrees.get(&target).copied().unwrap_or(0);
        let later = self.node(second);
        let Some(back) = links.back.filter(|_| later.shape == Shape::Object) else {
            return degree(Target::Node(second)) == 1 && degree(Target::Last(first)) <= 1;
        };
        let successor = links_in(later)
            .find(|entry| entry.0.cell == links.next.cell)
            .and_then(|entry| entry.1.node());
        let successor = successor.filter(|&id| {
            self.is_list_material(id) && self.are_kin(later, self.node(id), links.next.cell)
        });
        // Anything may point to the last block of a list. Elsewhere, only its two neighbours may.
        let allowed = successor.map_or(usize::MAX, |id| {
            1 + usize::from(
                links_in(self.node(id)).any(|entry| entry == (back, Target::Node(second))),
            )
        });
        degree(Target::Node(second)) <= allowed && degree(Target::Last(first)) <= 1
    }

    fn fold_pair(&mut self, first: NodeId, second: NodeId, links: Links) -> bool {
        let width = self.setting.pointer_bytes;
        let mut exits = Vec::new();
        let sides = [first, second].map(|id| {
            let mut node = self.node(id).clone();
            exits.push(
                links.all().map(|link| node.take_link(link, width)).collect::<Option<Vec<_>>>()?,
            );
            let branches = node.contents.nodes().into_iter().any(|child| {
                let kin = self.get(child).is_some_and(|other| {
                    !other.is_dead() && other.origins.iter().any(|o| node.origins.contains(o))
                });
                child == first || child == second || kin
            });
            let template = node.shape != Shape::Object;
            (!branches).then_some(Foldee {
                node: Node { shape: Shape::Object, count: 1.into(), ..node },
                template,
            })
        });
        let [Some(earlier), Some(later)] = sides else { return false };
        let count = &self.node(first).count + &self.node(second).count;
        let Some(mut segment) = self.fold(&earlier, &later, true) else { return false };
        if let Some(back) = links.back {
            segment.contents.set(back.cell, width, exits[0].remove(1).into());
        }
        segment.contents.set(links.next.cell, width, exits[1].remove(0).into());
        self.remove(second);
        self.insert(first, Node { shape: Shape::Segment(links), count, ..segment });
        if links.back.is_some() {
            self.retarget(second, |_| Target::Last(first));
        }
        true
    }
}
