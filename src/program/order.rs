//! The weak topological order of a function's blocks, after Bourdoncle, *Efficient chaotic
//! iteration strategies with widenings*.
//!
//! Each strongly connected component is a loop. Its head is its first block in reverse postorder,
//! and the rest is ordered in the same way. An irreducible loop simply has further entrances.

use cranelift_entity::SecondaryMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::DfsPostOrder;
use rustc_hash::FxHashMap;

use crate::ir::{BlockId, Body};

#[derive(Debug)]
pub enum Element {
    Block(BlockId),
    Loop(Loop),
}

#[derive(Debug)]
pub struct Loop {
    pub head: BlockId,
    pub body: Vec<Element>,
    /// The head and every block of the body, sorted.
    pub blocks: Vec<BlockId>,
}

type Graph = DiGraphMap<BlockId, (), rustc_hash::FxBuildHasher>;

pub fn order(body: &Body) -> Vec<Element> {
    let mut graph = Graph::default();
    for block in body.blocks.keys() {
        graph.add_node(block);
        for next in body.successors(block) {
            graph.add_edge(block, next, ());
        }
    }
    let mut walk = DfsPostOrder::new(&graph, body.entry());
    let mut blocks: Vec<BlockId> = std::iter::from_fn(|| walk.next(&graph)).collect();
    blocks.reverse();
    let ranks = blocks.iter().copied().zip(0..).collect();
    arrange(&graph, &blocks, &ranks)
}

fn arrange(whole: &Graph, blocks: &[BlockId], ranks: &FxHashMap<BlockId, usize>) -> Vec<Element> {
    let mut graph = Graph::default();
    for &block in blocks {
        graph.add_node(block);
    }
    for &block in blocks {
        for next in
            whole.neighbors(block).filter(|next| graph.contains_node(*next)).collect::<Vec<_>>()
        {
            graph.add_edge(block, next, ());
        }
    }
    let mut components = kosaraju_scc(&graph);
    components.iter_mut().for_each(|component| component.sort_by_key(|block| ranks[block]));
    components.reverse();
    let element = |mut blocks: Vec<BlockId>| {
        let head = blocks[0];
        if blocks.len() == 1 && !graph.contains_edge(head, head) {
            return Element::Block(head);
        }
        let body = arrange(whole, &blocks[1..], ranks);
        blocks.sort_unstable();
        Element::Loop(Loop { head, body, blocks })
    };
    components.into_iter().map(element).collect()
}

/// How many loops lie around each block.
pub fn depths(order: &[Element]) -> SecondaryMap<BlockId, u32> {
    let mut depths = SecondaryMap::new();
    each_block(order, 0, &mut |block, depth| depths[block] = depth);
    depths
}

/// Calls `see` on each block, with the number of loops around it.
pub fn each_block(elements: &[Element], depth: u32, see: &mut impl FnMut(BlockId, u32)) {
    for element in elements {
        match element {
            Element::Block(block) => see(*block, depth),
            Element::Loop(Loop { head, body, .. }) => {
                see(*head, depth + 1);
                each_block(body, depth + 1, see);
            }
        }
    }
}
