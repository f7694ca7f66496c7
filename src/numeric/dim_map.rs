//! A persistent map from dimensions: a big-endian Patricia tree, after Okasaki and Gill, "Fast
//! Mergeable Integer Maps".
//!
//! The keys alone fix a tree's shape, so two maps with a common ancestor share every subtree that
//! neither changed, and comparing them costs only what differs.

use std::rc::Rc;

use super::{Dim, charge};

#[derive(Clone)]
pub(super) struct DimMap<V>(Option<Rc<Node<V>>>);

#[derive(Clone)]
enum Node<V> {
    Leaf(Dim, V),
    /// The keys agree with `prefix` above `bit`, and `bit` selects the child.
    Branch {
        prefix: u32,
        bit: u32,
        children: [Rc<Node<V>>; 2],
    },
}
use Node::{Branch, Leaf};

fn above(key: u32, bit: u32) -> u32 {
    key & !(bit | (bit - 1))
}

fn side(key: u32, bit: u32) -> usize {
    usize::from(key & bit != 0)
}

impl<V> Default for DimMap<V> {
    fn default() -> Self {
        DimMap(None)
    }
}

impl<V: Clone> DimMap<V> {
    pub fn get(&self, dim: Dim) -> Option<&V> {
        charge(1);
        let mut node = self.0.as_deref()?;
        loop {
            match node {
                Leaf(key, value) => return (*key == dim).then_some(value),
                Branch { bit, children, .. } => node = &children[side(dim.0, *bit)],
            }
        }
    }

    pub fn insert(&mut self, dim: Dim, value: V) {
        charge(6);
        match &mut self.0 {
            Some(root) => Node::insert(root, dim, value),
            None => self.0 = Some(Rc::new(Leaf(dim, value))),
        }
    }

    pub fn remove(&mut self, dim: Dim) {
        if self.get(dim).is_none() {
            return;
        }
        charge(6);
        match &mut self.0 {
            Some(root) if matches!(**root, Branch { .. }) => Node::remove(root, dim),
            _ => self.0 = None,
        }
    }

    /// Inserts a value or, given none, removes the entry.
    pub fn set(&mut self, dim: Dim, value: Option<V>) {
        match value {
            Some(value) => self.insert(dim, value),
            None => self.remove(dim),
        }
    }

    /// The keys that pass `test`, in ascending order.
    pub fn keys_where(&self, test: impl Fn(Dim) -> bool) -> Vec<Dim> {
        let mut keys = Vec::new();
        if let Some(root) = &self.0 {
            root.collect(&test, &mut keys);
        }
        keys
    }

    pub fn keys(&self) -> Vec<Dim> {
        self.keys_where(|_| true)
    }

    /// The keys that only one map has or whose values differ, in ascending order.
    pub fn differences(&self, other: &Self) -> Vec<Dim>
    where
        V: PartialEq,
    {
        let Some((left, right)) = self.0.as_ref().zip(other.0.as_ref()) else {
            return if self.0.is_some() { self.keys() } else { other.keys() };
        };
        let mut keys = Vec::new();
        Node::differences(left, right, &mut keys);
        keys.sort_unstable();
        keys
    }
}

impl<V: Clone> Node<V> {
    /// The common prefix of the keys, and the branching bit, which is 0 for a leaf.
    fn span(&self) -> (u32, u32) {
        match self {
            Leaf(key, _) => (key.0, 0),
            Branch { prefix, bit, .. } => (*prefix, *bit),
        }
    }

    fn insert(node: &mut Rc<Self>, dim: Dim, value: V) {
        let (prefix, bit) = node.span();
        if bit == 0 && prefix == dim.0 {
            *node = Rc::new(Leaf(dim, value));
        } else if bit == 0 || above(dim.0, bit) != prefix {
            let bit = 1 << (prefix ^ dim.0).ilog2();
            let mut children = [Rc::new(Leaf(dim, value)), node.clone()];
            children.swap(0, side(dim.0, bit));
            *node = Rc::new(Branch { prefix: above(dim.0, bit), bit, children });
        } else if let Branch { children, .. } = Rc::make_mut(node) {
            Node::insert(&mut children[side(dim.0, bit)], dim, value);
        }
    }

    /// Removes a key that lies below this branch.
    fn remove(node: &mut Rc<Self>, dim: Dim) {
        let Branch { bit, children, .. } = &**node else { return };
        let side = side(dim.0, *bit);
        if matches!(*children[side], Leaf(..)) {
            *node = children[1 - side].clone();
        } else if let Branch { children, .. } = Rc::make_mut(node) {
            Node::remove(&mut children[side], dim);
        }
    }

    fn collect(&self, test: &impl Fn(Dim) -> bool, keys: &mut Vec<Dim>) {
        match self {
            Leaf(key, _) => {
                charge(1);
                keys.extend(test(*key).then_some(*key));
            }
            Branch { children, .. } => children.iter().for_each(|child| child.collect(test, keys)),
        }
    }

    fn differences(a: &Rc<Self>, b: &Rc<Self>, keys: &mut Vec<Dim>)
    where
        V: PartialEq,
    {
        if Rc::ptr_eq(a, b) {
            return;
        }
        charge(1);
        let (wide, narrow) = if a.span().1 >= b.span().1 { (a, b) } else { (b, a) };
        let inner = narrow.span().0;
        match (&**wide, &**narrow) {
            (Leaf(x, left), Leaf(y, right)) if x == y => keys.extend((left != right).then_some(*x)),
            (Branch { children: left, .. }, Branch { children: right, .. })
                if a.span() == b.span() =>
            {
                left.iter().zip(right).for_each(|(a, b)| Node::differences(a, b, keys));
            }
            (Branch { prefix, bit, children }, _) if above(inner, *bit) == *prefix => {
                let side = side(inner, *bit);
                Node::differences(&children[side], narrow, keys);
                children[1 - side].collect(&|_| true, keys);
            }
            _ => [a, b].iter().for_each(|node| node.collect(&|_| true, keys)),
        }
    }
}
