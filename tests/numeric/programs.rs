//! Random programs, run on an abstract state and on a sample of its concrete points at once.

use std::collections::BTreeSet;

use heapbound::numeric::{Constraint, Dim, Domain, Linear, Number};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

pub const DIMS: usize = 5;
const MOST_POINTS: usize = 60;

pub type Point = [i128; DIMS];

/// The indices are far apart, so that the maps of a state branch at several depths.
pub fn dim(position: usize) -> Dim {
    Dim::new([0, 1, 6, 700, (1 << 30) - 1][position])
}

fn position(of: Dim) -> usize {
    (0..DIMS).find(|at| dim(*at) == of).expect("a state names only the program's dimensions")
}

pub fn value(expression: &Linear, point: &Point) -> Number {
    let value = expression.substitute(|dim| Some(point[position(dim)].into()));
    value.constant().clone()
}

pub fn holds(constraint: &Constraint, point: &Point) -> bool {
    let value = value(constraint.expression(), point);
    match constraint {
        Constraint::AtMostZero(_) => !value.is_positive(),
        Constraint::Zero(_) => value.is_zero(),
        Constraint::NotZero(_) => !value.is_zero(),
    }
}

#[derive(Clone, Debug)]
pub enum Step {
    Assume(Constraint),
    /// Assumes that the expression is at most, or exactly, this much above its value at a point.
    Touch(Linear, Option<i128>),
    Assign(Vec<(Dim, Linear)>),
    Forget(Dim, i128),
    Expand(Vec<(Dim, Dim)>),
    Fold(Vec<(Dim, Dim)>),
    Join(Vec<Step>, Vec<Step>),
    Widen(Vec<Step>),
    Narrow(Vec<Step>),
}

pub fn expression() -> impl Strategy<Value = Linear> + Clone {
    let term = (0..DIMS, select(&[1, -1, 1, -1, 1, -1, 2, -2, 3, 4][..]));
    let constant = prop_oneof![30 => -4..5i128, 1 => select(&[1 << 31, -(1 << 64)][..])];
    (vec(term, 0..4), constant).prop_map(|(terms, constant)| {
        Linear::new(terms.into_iter().map(|(at, k)| (dim(at), k.into())), constant.into())
    })
}

pub fn constraint() -> impl Strategy<Value = Constraint> + Clone {
    prop_oneof![
        5 => expression().prop_map(Constraint::AtMostZero),
        1 => expression().prop_map(Constraint::Zero),
        2 => expression().prop_map(Constraint::NotZero),
    ]
}

fn some_dims(counts: std::ops::Range<usize>) -> impl Strategy<Value = Vec<Dim>> + Clone {
    subsequence((0..DIMS).map(dim).collect::<Vec<_>>(), counts).prop_shuffle()
}

pub fn straight_step() -> impl Strategy<Value = Step> + Clone {
    let pairs = some_dims(2..6).prop_map(|d| d.chunks_exact(2).map(|p| (p[0], p[1])).collect());
    prop_oneof![
        2 => constraint().prop_map(Step::Assume),
        6 => (expression(), prop::option::weighted(0.85, 0..4i128))
            .prop_map(|(expression, slack)| Step::Touch(expression, slack)),
        5 => (some_dims(1..4), vec(expression(), 3))
            .prop_map(|(dims, values)| Step::Assign(dims.into_iter().zip(values).collect())),
        1 => (0..DIMS, -9..9i128).prop_map(|(at, value)| Step::Forget(dim(at), value)),
        1 => pairs.clone().prop_map(Step::Expand),
        1 => pairs.prop_map(Step::Fold),
    ]
}

pub fn program() -> impl Strategy<Value = Vec<Step>> {
    let block = || vec(straight_step(), 0..4);
    let step = prop_oneof![
        10 => straight_step(),
        4 => (block(), block()).prop_map(|(left, right)| Step::Join(left, right)),
        1 => block().prop_map(Step::Widen),
        1 => block().prop_map(Step::Narrow),
    ];
    vec(step, 0..8)
}

pub fn thresholds() -> Vec<Number> {
    vec![(-1).into(), 0.into(), Number::ratio(1, 2), 1.into(), 8.into()]
}

/// An abstract state and some points that it must hold.
#[derive(Clone, Debug)]
pub struct Run<D> {
    pub state: D,
    pub points: BTreeSet<Point>,
}

/// Some points, and for each dimension how far beyond them its known bounds lie.
pub type Start = (Vec<Point>, [[Option<i128>; 2]; DIMS]);

pub fn start() -> impl Strategy<Value = Start> {
    let margin = select(&[Some(0), Some(0), Some(0), Some(2), Some(1 << 31), None][..]);
    let margins = prop::array::uniform5(prop::array::uniform2(margin));
    (vec(prop::array::uniform5(-2..4i128), 1..30), margins)
}

impl<D: Domain> Run<D> {
    pub fn new(mut state: D, (points, margins): &Start) -> Self {
        for (at, [below, above]) in margins.iter().enumerate() {
            let values = points.iter().map(|point| point[at]);
            if let Some((low, margin)) = values.clone().min().zip(*below) {
                state.assume(&Constraint::at_most(low - margin, dim(at)));
            }
            if let Some((high, margin)) = values.max().zip(*above) {
                state.assume(&Constraint::at_most(dim(at), high + margin));
            }
        }
        Run { state, points: points.iter().copied().collect() }
    }

    /// Runs `steps`, and checks after each that no point has been lost.
    pub fn after(&self, steps: &[Step]) -> Self {
        let mut run = self.clone();
        for step in steps {
            let before = run.state.clone();
            run.step(step);
            run.points = run.points.iter().copied().take(MOST_POINTS).collect();
            for constraint in run.state.constraints() {
                let lost = run.points.iter().find(|point| !holds(&constraint, point));
                assert_eq!(lost, None, "{step:?} on {before:?} gives {constraint}");
            }
        }
        run
    }

    fn step(&mut self, step: &Step) {
        match step {
            Step::Assume(constraint) => {
                self.state.assume(constraint);
                self.points.retain(|point| holds(constraint, point));
            }
            Step::Touch(expression, slack) => {
                let Some(point) = self.points.iter().nth(self.points.len() / 2) else { return };
                let value = Linear::from(value(expression, point));
                self.step(&Step::Assume(match slack {
                    Some(slack) => Constraint::at_most(expression, value + *slack),
                    None => Constraint::equal(expression, value),
                }));
            }
            Step::Assign(assignments) => {
                self.state.assign(assignments);
                self.points = self.points.iter().filter_map(|p| assigned(p, assignments)).collect();
            }
            Step::Forget(dead, value) => {
                self.state.retain(&|dim| dim != *dead);
                assert_eq!(self.state.constraints_on(*dead), []);
                self.add_points(&[(*dead, (*value).into())]);
            }
            Step::Expand(pairs) => {
                self.state.expand(pairs);
                self.points = expanded(&self.points, pairs);
            }
            Step::Fold(pairs) => {
                self.state.fold(pairs);
                self.add_points(&pairs.iter().map(|p| (p.0, p.1.into())).collect::<Vec<_>>());
                self.add_points(&[(pairs[0].1, 77.into())]);
            }
            Step::Join(left, right) => {
                let (left, right) = (self.after(left), self.after(right));
                self.state = left.state.join(&right.state);
                self.points = &left.points | &right.points;
            }
            Step::Widen(body) => {
                let next = self.after(body);
                self.state = self.state.widen(&next.state, &thresholds());
                self.points.extend(next.points);
            }
            Step::Narrow(body) => {
                let next = self.after(body);
                self.state = self.state.join(&next.state).narrow(&next.state);
                self.points = next.points;
            }
        }
    }

    fn add_points(&mut self, assignments: &[(Dim, Linear)]) {
        let new: Vec<_> = self.points.iter().filter_map(|p| assigned(p, assignments)).collect();
        self.points.extend(new);
    }
}

fn assigned(point: &Point, assignments: &[(Dim, Linear)]) -> Option<Point> {
    let mut result = *point;
    for (dim, expression) in assignments {
        result[position(*dim)] = value(expression, point).to_i128()?;
    }
    Some(result)
}

/// The copies take the summaries' values in any point that agrees on the other dimensions.
fn expanded(points: &BTreeSet<Point>, pairs: &[(Dim, Dim)]) -> BTreeSet<Point> {
    let is_other = |at: &usize| pairs.iter().all(|pair| pair.0 != dim(*at) && pair.1 != dim(*at));
    let mut result = BTreeSet::new();
    for point in points {
        let agrees = |donor: &&Point| (0..DIMS).filter(is_other).all(|at| donor[at] == point[at]);
        result.extend(points.iter().filter(agrees).map(|donor| {
            let mut point = *point;
            pairs.iter().for_each(|pair| point[position(pair.1)] = donor[position(pair.0)]);
            point
        }));
    }
    result
}
