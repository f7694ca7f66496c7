//! The names that mean something at a point of the source.

use std::collections::{BTreeMap, BTreeSet};

use crate::ir::{
    BlockId, Body, InstructionId, Operation, Program, RecordId, Register, Site, Step, Type,
};
use crate::program::{Context, Element, Loop};

/// The struct members that the program uses: their names, and whether they are unsigned.
pub struct Members(BTreeMap<(RecordId, u64), Option<(String, bool)>>);

impl Members {
    pub fn of(program: &Program) -> Self {
        Self::used_in(program.functions.values().filter_map(|function| function.body.as_ref()))
    }

    pub fn used_in<'a>(bodies: impl Iterator<Item = &'a Body>) -> Self {
        let mut members = BTreeMap::new();
        for instruction in bodies.flat_map(|body| body.instructions.values()) {
            let Operation::Offset { steps, .. } = &instruction.operation else { continue };
            for step in steps {
                if let Step::Field { record, offset, name: Some(name), unsigned, .. } = step {
                    // Members that share an offset, as in a union, have no one name.
                    let known = members
                        .entry((*record, *offset))
                        .or_insert_with(|| Some((name.clone(), *unsigned)));
                    known.take_if(|known| known.0 != *name || known.1 != *unsigned);
                }
            }
        }
        Self(members)
    }

    pub fn name(&self, record: Option<RecordId>, offset: u64) -> Option<&str> {
        Some(&self.0.get(&(record?, offset))?.as_ref()?.0)
    }

    pub fn is_unsigned(&self, record: Option<RecordId>, offset: u64) -> bool {
        let member = record.and_then(|record| self.0.get(&(record, offset))?.as_ref());
        member.is_some_and(|member| member.1)
    }
}

/// Every loop, outer ones first.
pub fn loops(elements: &[Element]) -> Vec<&Loop> {
    let mut all = Vec::new();
    for element in elements {
        if let Element::Loop(cycle) = element {
            all.push(cycle);
            all.extend(loops(&cycle.body));
        }
    }
    all
}

pub fn instructions<'a>(
    body: &'a Body,
    blocks: &'a [BlockId],
) -> impl Iterator<Item = InstructionId> + 'a {
    blocks.iter().flat_map(|block| body.blocks[*block].instructions.iter().copied())
}

fn assigns(body: &Body, instruction: InstructionId, register: Register) -> bool {
    body.instructions[instruction].operation.results().contains(&register)
}

/// Whether a path from the start of the function gets to the instruction with no assignment.
fn may_be_unset(body: &Body, target: InstructionId, register: Register) -> bool {
    let (mut pending, mut seen) = (vec![body.entry()], BTreeSet::new());
    while let Some(block) = pending.pop() {
        let mut run = body.blocks[block].instructions.iter();
        match run.find(|&&id| id == target || assigns(body, id, register)) {
            Some(&id) if id == target => return !body.parameters.contains(&register),
            Some(_) => {}
            None => pending.extend(body.successors(block).into_iter().filter(|b| seen.insert(*b))),
        }
    }
    false
}

fn live_before(context: &Context<'_>, site: Site, block: BlockId) -> BTreeSet<Register> {
    let (body, outline) = (context.program.body(site.function), context.outline(site.function));
    let successors = body.successors(block).into_iter();
    let mut live: BTreeSet<_> =
        successors.flat_map(|next| &outline.liveness.at_start[next]).copied().collect();
    let rest = body.blocks[block].instructions.iter().skip_while(|id| **id != site.instruction);
    for id in rest.collect::<Vec<_>>().into_iter().rev() {
        let operation = &body.instructions[*id].operation;
        live.retain(|register| !operation.results().contains(register));
        live.extend(operation.operands().into_iter().filter_map(|operand| operand.register()));
    }
    live
}

/// The variables whose registers are exact before an instruction, with those that its innermost
/// loop assigns last.
///
/// A run drops a pointer that is not read again. Of variables that share a name, the one that is
/// read again is taken to be the one in scope, and the counter of another loop to be out of it.
pub fn variables(context: &Context<'_>, site: Site) -> Vec<Register> {
    let body = context.program.body(site.function);
    let holds_site = |entry: &(BlockId, Site)| entry.1 == site;
    let Some((block, _)) = context.sites(site.function).find(holds_site) else { return Vec::new() };
    let live = live_before(context, site, block);
    let (around, apart): (Vec<_>, Vec<_>) = loops(context.order(site.function))
        .into_iter()
        .partition(|cycle| cycle.blocks.contains(&block));
    let changes = |cycle: &Loop, register| {
        instructions(body, &cycle.blocks).any(|id| assigns(body, id, register))
    };
    let is_exact = |&register: &Register| {
        let info = &body.registers[register];
        let mut namesakes = (body.registers.iter())
            .filter(|(other, twin)| *other != register && twin.name == info.name)
            .map(|entry| entry.0);
        let is_meant = match live.contains(&register) {
            true => !namesakes.any(|other| live.contains(&other)),
            false => {
                let is_spent = apart.iter().any(|cycle| changes(cycle, register));
                info.ty != Type::Pointer && namesakes.next().is_none() && !is_spent
            }
        };
        is_meant && !may_be_unset(body, site.instruction, register)
    };
    let named = body.registers.iter().filter(|entry| entry.1.name.is_some()).map(|entry| entry.0);
    let mut variables: Vec<Register> = named.filter(is_exact).collect();
    variables.sort_by_cached_key(|&register| {
        around.iter().filter(|cycle| changes(cycle, register)).count()
    });
    variables
}
