//! A summary in the source's names, for `explain`.

use super::{Case, Postcondition, Summary, Update};
use crate::ir::Program;
use crate::memory::{Fill, NodeId, OPEN, Pointer, Shape, Target, Value, constant_of};
use crate::numeric::{Constraint, Dim, Linear};
use crate::state::{Aspect, PathId, Route, Writer};

struct Printer<'p> {
    program: &'p Program,
    summary: &'p Postcondition,
    case: &'p Case,
}

impl Summary {
    /// For each case, its clauses: when it applies, and what it then does.
    pub fn clauses(&self, program: &Program) -> Vec<Vec<String>> {
        let summary = &self.thaw();
        summary.cases.iter().map(|case| Printer { program, summary, case }.clauses()).collect()
    }
}

impl Printer<'_> {
    fn clauses(&self) -> Vec<String> {
        let facts =
            self.case.facts.iter().filter(|fact| is_telling(fact)).map(|own| self.fact(own));
        let facts = facts.collect::<Vec<_>>().join(" && ");
        let results =
            self.case.results.iter().map(|result| format!("returns {}", self.value(result)));
        let updates = self.case.updates.iter().flat_map(|update| self.update(update));
        let writers = self.case.writers.iter().map(|writer| match writer {
            Writer::Function(id) | Writer::Stores(id) => {
                format!("may write all that `{}` can reach", self.program.functions[*id].name)
            }
            Writer::Outside => String::from("calls code that is not known"),
            Writer::Store { .. } => String::from("writes through a pointer that is not tracked"),
            _ => String::from("frees a pointer that is not tracked"),
        });
        let mut clauses: Vec<String> = results.chain(updates).chain(writers).collect();
        clauses.dedup();
        clauses.extend((!facts.is_empty()).then(|| format!("where {facts}")));
        clauses
    }

    fn name(&self, symbol: Dim) -> String {
        match self.summary.parameters.iter().find(|entry| entry.0 == symbol) {
            Some((_, term)) if term.1 == Aspect::Present => {
                format!("({} != NULL)", self.summary.paths.name(term.0))
            }
            Some((_, term)) => self.summary.paths.spell(*term),
            None => format!("x{}", self.case.symbols.partition_point(|own| *own < symbol) + 1),
        }
    }

    fn number(&self, number: &Linear) -> String {
        number.display_with(|symbol| self.name(symbol))
    }

    fn fact(&self, fact: &Constraint) -> String {
        fact.display_with(|symbol| self.name(symbol))
    }

    fn value(&self, value: &Value) -> String {
        match value {
            Value::Int(int) => self.number(&int.value),
            Value::Test(test, _) => format!("({})", self.fact(test)),
            Value::Pointer(pointer) => self.pointer(pointer),
            Value::Fill(Fill::Zero) => String::from("0"),
            _ => String::from("any value"),
        }
    }

    fn pointer(&self, pointer: &Pointer) -> String {
        let mut targets: Vec<String> =
            pointer.targets.iter().map(|own| self.target(*own)).collect();
        let is_given = matches!(pointer.target(), Some(Target::Node(NodeId::Input(_))));
        targets.extend((!pointer.is_present() && !is_given).then(|| String::from("NULL")));
        match constant_of(&pointer.offset) {
            Some(0) => targets.join(" or "),
            _ => format!("{}, at offset {}", targets.join(" or "), self.number(&pointer.offset)),
        }
    }

    fn target(&self, target: Target) -> String {
        let made = self.case.nodes.iter().find(|entry| Some(entry.0) == target.node());
        match (target, made.map(|entry| &entry.1)) {
            (_, Some(node)) if node.is_dead() => String::from("a block whose life has ended"),
            (_, Some(node)) => match node.shape {
                Shape::Object => format!("a new block of {} bytes", self.number(&node.size)),
                Shape::Segment(_) => format!("a new list of {} blocks", self.number(&node.count)),
                Shape::Tree { .. } | Shape::Subtree { .. } => {
                    format!("a new tree of {} blocks", self.number(&node.count))
                }
                Shape::Summary => String::from("one of any number of new blocks"),
            },
            (Target::Node(NodeId::Input(path)), _) => {
                self.summary.paths.name(PathId::from_u32(path))
            }
            (Target::Node(NodeId::Global(id)), _) => self.program.globals[id]
                .name
                .as_ref()
                .map_or("a literal".into(), |name| format!("&{name}")),
            (Target::Function(id), _) => self.program.functions[id].name.clone(),
            (Target::Null, _) => String::from("NULL"),
            _ => String::from("a pointer that is not tracked"),
        }
    }

    /// A cell by the name under which it was read, or else by its offset.
    fn place(&self, holder: PathId, offset: u64) -> String {
        let paths = &self.summary.paths;
        let read = paths.iter().find(|entry| entry.1.route == Route::Cell { holder, offset });
        read.map_or_else(
            || format!("{}[byte {offset}]", paths.name(holder)),
            |own| paths.name(own.0),
        )
    }

    fn update(&self, update: &Update) -> Vec<String> {
        let name = self.summary.paths.name(update.path);
        let blurred = update.blurred.iter().map(|(bytes, _)| match bytes.end {
            OPEN => format!("may write {name} from byte {} on", bytes.start),
            end => format!("may write bytes {} to {} of {name}", bytes.start, end - 1),
        });
        let cells = update.cells.iter().map(|(bytes, value)| {
            format!("sets {} to {}", self.place(update.path, bytes.start), self.value(value))
        });
        let string = update
            .string_end
            .iter()
            .map(|end| format!("leaves strlen({name}) == {}", self.number(end)));
        let freed = update.freed.iter().map(|(_, left)| match constant_of(left) {
            Some(0) => format!("frees {name}"),
            _ => format!("may free {name}"),
        });
        let kept = update.escaped.iter().map(|_| format!("may keep {name}"));
        blurred.chain(cells).chain(string).chain(freed).chain(kept).collect()
    }
}

/// Whether a fact says more than the range of a type.
fn is_telling(fact: &Constraint) -> bool {
    fact.expression().constant().abs() < (1_i128 << 30).into()
}
