//! Applies operations of the polyhedra domain over rationals, for `scripts/check-polyhedra`.
//!
//! It reads a JSON list of problems from standard input and writes a list of answers. An expression
//! is its constant followed by the coefficient of each dimension.

use heapbound::numeric::{Constraint, Dim, Domain, Linear, Number, Polyhedra};
use serde::Deserialize;
use serde_json::{Value, json};

type Expression = Vec<i64>;

/// An expression that is zero if the flag is set, and otherwise at most zero.
type Row = (bool, Expression);

#[derive(Deserialize)]
struct Problem {
    rows: Vec<Row>,
    operation: Operation,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Operation {
    Meet(Vec<Row>),
    Join(Vec<Row>),
    Widen(Vec<Row>),
    Leq(Vec<Row>),
    Assign(u32, Expression),
    Forget(u32),
    Expand(u32, u32),
    Fold(u32, u32),
    Maximum(Expression),
}

fn linear(expression: &[i64]) -> Linear {
    let mut numbers = expression.iter().copied().map(Number::from);
    let constant = numbers.next().unwrap_or_default();
    Linear::new((0..).map(Dim::rational).zip(numbers), constant)
}

fn polyhedron(rows: &[Row]) -> Polyhedra {
    let mut state = Polyhedra::default();
    for (is_equality, expression) in rows {
        let compare = if *is_equality { Constraint::Zero } else { Constraint::AtMostZero };
        state.assume(&compare(linear(expression)));
    }
    state
}

fn describe(constraint: &Constraint) -> Value {
    let row = constraint.expression();
    let terms: Vec<_> = row.terms().iter().map(|(dim, k)| (dim.index(), k.to_string())).collect();
    json!([matches!(constraint, Constraint::Zero(_)), row.constant().to_string(), terms])
}

fn answer(problem: &Problem) -> Value {
    let dim = |index: &u32| Dim::rational(*index);
    let mut state = polyhedron(&problem.rows);
    match &problem.operation {
        Operation::Meet(rows) => state = state.narrow(&polyhedron(rows)),
        Operation::Join(rows) => state = state.join(&polyhedron(rows)),
        Operation::Widen(rows) => state = state.widen(&polyhedron(rows), &[]),
        Operation::Leq(rows) => return json!(state.leq(&polyhedron(rows))),
        Operation::Assign(target, value) => state.assign(&[(dim(target), linear(value))]),
        Operation::Forget(dead) => state.forget(&[dim(dead)]),
        Operation::Expand(summary, copy) => state.expand(&[(dim(summary), dim(copy))]),
        Operation::Fold(summary, other) => state.fold(&[(dim(summary), dim(other))]),
        Operation::Maximum(_) if state.is_bottom() => return json!("empty"),
        Operation::Maximum(expression) => {
            let high = state.bounds(&linear(expression)).high;
            return json!(high.map_or("unbounded".to_owned(), |high| high.to_string()));
        }
    }
    state.constraints().iter().map(describe).collect()
}

fn main() -> serde_json::Result<()> {
    let problems: Vec<Problem> = serde_json::from_reader(std::io::stdin().lock())?;
    println!("{}", problems.iter().map(answer).collect::<Value>());
    Ok(())
}
