//! What a library's structs keep true between calls, and what they own.
//!
//! The invariant is that of the [most general client](crate::interproc::Run::run_module). A fact that
//! held of every new handle and no longer does is put down to the function that first broke it.

use std::collections::BTreeSet;

use super::invariant::invariant;
use super::scope::Members;
use super::view::Viewer;
use super::watch::Callees;
use crate::explanation::{Fact, Struct, Weakening};
use crate::interproc::{CallTables, Growth, Obstacle, Run, Subject};
use crate::ir::{FunctionId, RecordId};
use crate::memory::{Storage, Value};
use crate::program::{Context, Entry, Module, Names, Role, Weights, modules};
use crate::state::{Env, State};

/// What the viewer calls a handle, ahead of its members.
const HANDLE: &str = "result->";

struct Reader<'a> {
    context: &'a Context<'a>,
    members: &'a Members,
}

/// The text with the handle's members under their own names.
fn unqualified(text: &str) -> String {
    let is_inside =
        |before: &str| before.ends_with(|c: char| c.is_alphanumeric() || "_>".contains(c));
    let mut pieces = text.split(HANDLE);
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, piece| match is_inside(&text) {
        true => text + HANDLE + piece,
        false => text + piece,
    })
}

impl Reader<'_> {
    fn facts(&self, function: FunctionId, states: &[State]) -> Vec<Fact> {
        let mut viewer = Viewer::new(self.context, self.members, function, Vec::new());
        let memories = || states.iter().map(|state| &state.memory);
        memories().for_each(|memory| viewer.learn(memory, memory.root()));
        let views: Vec<_> = memories().flat_map(|own| viewer.views(own, own.root())).collect();
        let called = self.context.boundary.callbacks();
        let called = called.filter_map(|(record, cell)| self.members.name(Some(record), cell));
        let callbacks: Vec<String> = called.map(|name| format!("({HANDLE}{name})")).collect();
        let facts = invariant(&views, self.members).into_iter();
        let renamed = |Fact { text, relations }| Fact {
            text: unqualified(&text),
            relations: relations.iter().map(|own: &String| unqualified(own)).collect(),
        };
        let is_callback = |fact: &Fact| callbacks.iter().any(|own| fact.text.contains(own));
        facts.filter(|fact| fact.text.contains(HANDLE) && !is_callback(fact)).map(renamed).collect()
    }

    /// The members that lead to blocks which the library has allocated for the handle.
    fn owners(&self, record: RecordId, states: &[State]) -> Vec<String> {
        let mut cells = BTreeSet::new();
        for memory in states.iter().map(|state| &state.memory) {
            for root in memory.root().into_iter().flat_map(Value::nodes) {
                let is_owned = |id| {
                    id != root
                        && memory
                            .get(id)
                            .is_some_and(|own| own.storage == Storage::Heap && !own.is_dead())
                };
                let fields = memory.node(root).contents.fields.iter();
                let owning = fields.filter(|field| field.nodes().into_iter().any(is_owned));
                cells.extend(owning.map(|field| field.start));
            }
        }
        let names = cells.into_iter().filter_map(|cell| self.members.name(Some(record), cell));
        names.map(str::to_owned).collect()
    }

    fn describe(&self, record: RecordId, history: &[Growth], into: &mut Struct) {
        let (Some(first), Some(last)) = (history.first(), history.last()) else { return };
        let facts_of = |growth: &Growth| self.facts(growth.function, &growth.states);
        (into.invariant, into.owns) = (facts_of(last), self.owners(record, &last.states));
        let seeds = history.iter().take_while(|own| own.function == first.function).count();
        let mut stronger = facts_of(&history[seeds - 1]);
        stronger.retain(|fact| !into.invariant.contains(fact));
        for growth in &history[seeds..] {
            let (facts, by) = (facts_of(growth), &self.context.program.functions[growth.function]);
            let lost = stronger.extract_if(.., |fact| !facts.contains(fact));
            into.weakened
                .extend(lost.map(|fact| Weakening { fact: fact.text, by: by.name.clone() }));
        }
    }

    fn reason(&self, obstacle: Obstacle) -> String {
        let name = |function: FunctionId| &self.context.program.functions[function].name;
        match obstacle {
            Obstacle::Budget => "its functions are over budget".to_owned(),
            Obstacle::PublicPointer => "a handle has a pointer that only users set".to_owned(),
            Obstacle::Constructors => "constructors change the library's statics".to_owned(),
            Obstacle::NoConstructor => "no function makes or initializes a handle".to_owned(),
            Obstacle::Foreign(function) => {
                format!("`{}` reaches one other than through a parameter", name(function))
            }
            Obstacle::Shared(function) => {
                format!("after `{}`, its blocks may be shared or are not tracked", name(function))
            }
        }
    }
}

/// The invariants of some struct types, in the library that has these entries.
pub fn structs(
    context: &Context<'_>,
    callees: Callees<'_>,
    members: &Members,
    entries: &BTreeSet<Entry>,
    records: &[RecordId],
) -> Vec<Struct> {
    let exported = entries.iter().filter(|own| own.role == Role::Exported).map(|own| own.function);
    let blank = |record: &RecordId| Struct {
        name: context.program.records[*record].name.clone(),
        unknown: Some("it is no handle of a library that is small enough to analyze whole".into()),
        ..Struct::default()
    };
    let (reader, mut structs) =
        (Reader { context, members }, Vec::from_iter(records.iter().map(blank)));
    let takes = |module: &Module, record: RecordId| {
        module.operators.iter().flat_map(|own| &own.handles).any(|handle| handle.1 == record)
    };
    for module in modules(context, callees.weights, &Vec::from_iter(exported)) {
        let mut own =
            records.iter().zip(&mut structs).filter(|own| takes(&module, *own.0)).peekable();
        if own.peek().is_none() {
            continue;
        }
        let entry = Entry { function: module.operators[0].function, role: Role::Exported };
        let (policy, mut names) = (Weights::policy_of_module(context), Names::default());
        let env = Env::new(context, callees.weights, entry, policy, &mut names, false);
        let inferred = Run::new(env, CallTables::new(callees.summaries)).run_module(&module);
        for (&record, described) in own {
            described.unknown = inferred.as_ref().err().map(|own| reader.reason(*own));
            let history = inferred.as_ref().ok().and_then(|all| all.get(&Subject::Some(record)));
            history.into_iter().for_each(|history| reader.describe(record, history, described));
        }
    }
    structs
}
