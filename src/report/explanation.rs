//! An explanation as text, as JSON, and as Graphviz drawings of the heap.

use std::path::Path;

use super::wording::{counted, printable};
use crate::explanation::{
    Contract, Explanation, Function, Heap, Point, Reach, Repetition, ShapeKind, Struct, Termination,
};
use crate::findings::Position;

impl Explanation {
    /// Renames every file. Names must be UTF-8 before the explanation is written as JSON.
    pub fn rename_files(&mut self, name: impl Fn(&Path) -> String) {
        for Function { position, points, .. } in &mut self.functions {
            let positions = points.iter_mut().map(|point| &mut point.position).chain([position]);
            positions.flatten().for_each(|at| at.file = name(&at.file).into());
        }
    }

    pub fn text(&self) -> String {
        let paragraph = |lines: Vec<String>| {
            lines.iter().map(|line| printable(line) + "\n").collect::<String>()
        };
        let functions = self.functions.iter().map(function_lines);
        let parts = functions.chain(self.types.iter().map(struct_lines));
        parts.map(paragraph).collect::<Vec<_>>().join("\n")
    }

    pub fn json(&self) -> serde_json::Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }

    /// One graph, with a cluster for each shape that the heap may have at each point.
    pub fn dot(&self) -> String {
        let mut text = String::from("digraph heap {\n  rankdir=LR;\n  fontname=Helvetica;\n");
        text += "  node [fontname=Helvetica];\n  edge [fontname=Helvetica, fontsize=11];\n";
        let mut clusters = 0..;
        for function in &self.functions {
            for point in &function.points {
                let more = if point.more_heaps { " or more" } else { "" };
                for ((heap, number), id) in point.heaps.iter().zip(1..).zip(&mut clusters) {
                    let place = located(&point.position, &function.name);
                    let title = format!("{place}, shape {number} of {}{more}", point.heaps.len());
                    text += &cluster(heap, id, title);
                }
            }
        }
        text + "}\n"
    }
}

fn located(position: &Option<Position>, what: &str) -> String {
    match position {
        Some(at) => format!("{}:{}: {what}", at.file.display(), at.line),
        None => what.to_owned(),
    }
}

fn indented(lines: Vec<String>) -> impl Iterator<Item = String> {
    lines.into_iter().map(|line| format!("  {line}"))
}

fn function_lines(function: &Function) -> Vec<String> {
    let mut body = function.contract.as_ref().map(contract_lines).unwrap_or_default();
    body.extend(function.heap_bytes.iter().map(|bound| match &bound.at_most {
        Some(bytes) => format!("heap: at most {}", counted(bytes, "byte")),
        None => "heap: unknown".to_owned(),
    }));
    for (clauses, number) in function.summary.iter().flatten().zip(1..) {
        body.push(format!("summary, case {number}:"));
        body.extend(indented(clauses.clone()));
    }
    body.extend(function.points.iter().flat_map(point_lines));
    let heading = located(&function.position, &format!("function {}", function.name));
    [heading].into_iter().chain(indented(body)).collect()
}

pub(super) fn struct_lines(described: &Struct) -> Vec<String> {
    let Struct { name, invariant, owns, weakened, unknown } = described;
    let mut body: Vec<String> = invariant.iter().map(|fact| fact.text.clone()).collect();
    body.extend(owns.iter().map(|member| format!("owns {member}")));
    body.extend(weakened.iter().map(|own| format!("{} holds until `{}`", own.fact, own.by)));
    body.extend(unknown.iter().map(|reason| format!("invariant: unknown, as {reason}")));
    [format!("struct {name}")].into_iter().chain(indented(body)).collect()
}

fn contract_lines(contract: &Contract) -> Vec<String> {
    let mut lines: Vec<_> =
        contract.requires.iter().map(|text| format!("requires {text}")).collect();
    lines.extend(contract.ensures.iter().map(|fact| format!("ensures {}", fact.text)));
    lines.extend(contract.effects.iter().cloned());
    lines.push(match contract.open_checks {
        Some(0) if contract.requires.is_empty() => "safe for every caller".to_owned(),
        Some(0) => "safe for every caller that keeps this contract".to_owned(),
        Some(open) => format!("{} not proved for every such caller", counted(open, "check")),
        None => "the contract may be incomplete: some code was over budget".to_owned(),
    });
    lines
}

fn point_lines(point: &Point) -> Vec<String> {
    let mut body: Vec<String> = match point.reach {
        Reach::Never => vec!["never reached".to_owned()],
        _ if point.invariant.is_empty() => vec!["invariant: unknown".to_owned()],
        _ => point.invariant.iter().map(|fact| fact.text.clone()).collect(),
    };
    let repetition = point.repetition.as_ref();
    if let Some(Repetition { rounds, termination }) =
        repetition.filter(|_| point.reach != Reach::Never)
    {
        let rounds = rounds.at_most.as_ref().map(|bound| format!("at most {bound}"));
        body.push(format!("rounds: {}", rounds.as_deref().unwrap_or("unknown")));
        body.push(String::from(match termination {
            Termination::Proved => "termination: proved",
            Termination::IfCallsReturn => "termination: proved if its calls return",
            Termination::Unknown => "termination: unknown",
        }));
    }
    body.extend(point.provisional.then(|| "(provided that the unproven checks pass)".to_owned()));
    let heading = located(&point.position, if repetition.is_some() { "loop" } else { "line" });
    [heading].into_iter().chain(indented(body)).collect()
}

/// Lines as one DOT string, in which nothing is an escape or an entity.
fn quoted(lines: &[String]) -> String {
    let escaped = |line: &String| {
        printable(line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
    };
    format!("\"{}\"", lines.iter().map(escaped).collect::<Vec<_>>().join("\\n"))
}

fn cluster(heap: &Heap, id: usize, title: String) -> String {
    let mut text = format!("  subgraph cluster_{id} {{\n    label={};\n", quoted(&[title]));
    for (index, shape) in heap.shapes.iter().enumerate() {
        let look = match shape.kind {
            ShapeKind::Variable | ShapeKind::End => "shape=plaintext",
            ShapeKind::Block => "shape=box",
            ShapeKind::Freed => "shape=box, style=dashed",
            ShapeKind::Segment => "shape=box3d",
            ShapeKind::Summary => "shape=ellipse, peripheries=2",
        };
        text += &format!("    n{id}_{index} [{look}, label={}];\n", quoted(&shape.lines));
    }
    for arrow in &heap.arrows {
        let (label, style) =
            (std::slice::from_ref(&arrow.label), if arrow.certain { "" } else { ", style=dashed" });
        text += &format!(
            "    n{id}_{} -> n{id}_{} [label={}{style}];\n",
            arrow.from,
            arrow.to,
            quoted(label)
        );
    }
    text + "  }\n"
}
