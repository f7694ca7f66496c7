//! The linear facts that several states share, over named quantities.
//!
//! Projections and their join only suggest which linear forms to bound. Each bound is then the
//! weakest that the states themselves give, so a fact holds in every one of them.

use std::collections::BTreeSet;

use crate::explanation::Fact;
use crate::numeric::{Constraint, Dim, Domain, Kind, Linear, Number, Numbers};

/// Quantities are numbered from here, above every symbol of a run.
const FIRST: u32 = 1 << 29;
/// Larger constants stem from the ends of types: beside one quantity, and in a relation.
const LARGEST_BOUND: i128 = (1 << 29) - 1;
const LARGEST_OFFSET: i128 = 4096;
const MOST_QUANTITIES: usize = 24;

/// One state's numbers, and what each quantity is there. Earlier quantities bound later ones.
#[derive(Clone)]
pub struct Sample {
    pub numbers: Numbers,
    pub values: Vec<(String, Linear)>,
}

pub struct Facts {
    names: Vec<String>,
    /// The subject of a row is its latest quantity.
    rows: Vec<Constraint>,
}

/// The quantity at this index of a list of names.
pub fn quantity(index: usize) -> Dim {
    Dim::new(FIRST + index as u32)
}

pub fn index_of(quantity: Dim) -> usize {
    (quantity.index() - FIRST) as usize
}

impl Sample {
    pub fn value(&self, name: &str) -> Option<&Linear> {
        self.values.iter().find(|entry| entry.0 == name).map(|entry| &entry.1)
    }

    pub fn with(mut self, name: &str, value: Linear) -> Self {
        self.values.push((name.to_owned(), value));
        self
    }

    /// A form over `names`, which the sample has, in the state's own symbols.
    pub fn evaluate(&self, names: &[String], form: &Linear) -> Linear {
        form.substitute(|dim| self.value(&names[index_of(dim)]).cloned())
    }

    fn projection(&self, names: &[String]) -> Vec<Constraint> {
        let dims = (0..names.len()).map(quantity);
        let values: Vec<_> = dims.map(|dim| (dim, self.evaluate(names, &dim.into()))).collect();
        let mut numbers = self.numbers.clone();
        numbers.assign(&values);
        numbers.retain(&|dim| dim.index() >= FIRST);
        numbers.constraints().into_iter().filter(is_telling).collect()
    }
}

/// The quantities that every sample has.
pub fn shared_names(samples: &[Sample]) -> Vec<String> {
    let names = samples.first().into_iter().flat_map(|first| &first.values).map(|entry| &entry.0);
    names.filter(|name| samples.iter().all(|each| each.value(name).is_some())).cloned().collect()
}

/// The greatest value of a form in any of the samples.
pub fn maximum(samples: &[Sample], names: &[String], form: &Linear) -> Option<Number> {
    let high = |sample: &Sample| sample.numbers.bounds(&sample.evaluate(names, form)).high;
    samples.iter().map(high).collect::<Option<Vec<_>>>()?.into_iter().max()
}

pub fn assuming<'a>(rows: impl IntoIterator<Item = &'a Constraint>) -> Numbers {
    let mut numbers = Numbers::top(Kind::Ranges);
    rows.into_iter().for_each(|row| numbers.assume(row));
    numbers
}

fn is_telling(row: &Constraint) -> bool {
    let (terms, constant) = (row.expression().terms(), row.expression().constant().abs());
    let is_small = || terms.iter().all(|term| term.1.abs() <= LARGEST_OFFSET.into());
    match row {
        _ if terms.is_empty() => false,
        Constraint::Zero(_) => is_small(),
        _ if terms.len() == 1 => constant <= LARGEST_BOUND.into(),
        _ => terms.len() <= 4 && is_small() && constant <= LARGEST_OFFSET.into(),
    }
}

fn subject(row: &Constraint) -> Option<Dim> {
    row.expression().dims().max()
}

/// The row's expression solved for one quantity.
fn solved(row: &Constraint, subject: Dim) -> Linear {
    let factor = row.expression().coefficient(subject);
    Linear::from(subject) - row.expression().scale(&(&Number::ONE / &factor))
}

/// Joins leave slanted bounds in several quantities, which are true and tell a reader nothing.
fn is_readable(row: &Constraint, subject: Dim) -> bool {
    let others = row.expression().terms().iter().filter(|term| term.0 != subject);
    let sizes: BTreeSet<Number> = others.clone().map(|term| term.1.abs()).collect();
    matches!(row, Constraint::Zero(_))
        || others.count() <= 1
        || sizes.len() == 1 && row.expression().coefficient(subject).abs() == Number::ONE
}

/// Orders bounds from the one to put in a range: 0 or 1, the fewest quantities, a constant.
fn plainness(bound: &Linear) -> (bool, usize) {
    (bound.as_constant().is_some_and(|constant| constant.abs() > Number::ONE), bound.terms().len())
}

/// Drops each row that follows from those on the same and on earlier quantities.
fn essential(mut rows: Vec<Constraint>) -> Vec<Constraint> {
    let is_inequality = |row: &Constraint| !matches!(row, Constraint::Zero(_));
    rows.sort_by_key(|row| (subject(row), is_inequality(row), row.expression().terms().len()));
    for index in (0..rows.len()).rev() {
        let row = rows.remove(index);
        if !assuming(rows.iter().filter(|other| subject(other) <= subject(&row))).entails(&row) {
            rows.insert(index, row);
        }
    }
    rows
}

impl Facts {
    pub fn of(samples: &[Sample]) -> Self {
        let mut names = shared_names(samples);
        names.drain(..names.len().saturating_sub(MOST_QUANTITIES));
        let mut suggested: Vec<_> = samples.iter().map(|each| each.projection(&names)).collect();
        let joined = suggested.iter().map(assuming).reduce(|all, next| all.join(&next));
        suggested.extend(joined.map(|joined| joined.constraints()));
        let mut forms: BTreeSet<Linear> = BTreeSet::new();
        for row in suggested.iter().flatten() {
            let form = row.expression() - Linear::from(row.expression().constant().clone());
            forms.extend(matches!(row, Constraint::Zero(_)).then(|| -form.clone()));
            forms.insert(form);
        }
        let bounded = |form: Linear| Some(&form - Linear::from(maximum(samples, &names, &form)?));
        let halves: BTreeSet<Linear> = forms.into_iter().filter_map(bounded).collect();
        let row = |half: &Linear| match halves.contains(&-half) {
            true => Constraint::Zero(half.clone()),
            false => Constraint::AtMostZero(half.clone()),
        };
        let mut rows: Vec<_> = halves.iter().map(row).filter(is_telling).collect();
        rows.sort_by_key(|row| !matches!(row, Constraint::Zero(_)));
        let normal = assuming(&rows).constraints().into_iter().filter(is_telling);
        Self { rows: essential(normal.collect()), names }
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn rows(&self) -> &[Constraint] {
        &self.rows
    }

    fn rows_on(&self, name: &str) -> impl Iterator<Item = (Dim, &Constraint)> {
        let dim = self.names.iter().position(|own| own == name).map(quantity);
        self.rows
            .iter()
            .filter_map(move |row| Some((subject(row).filter(|s| Some(*s) == dim)?, row)))
    }

    /// What a quantity equals, in earlier ones.
    pub fn definition(&self, name: &str) -> Option<Linear> {
        let mut rows = self.rows_on(name).filter(|entry| matches!(entry.1, Constraint::Zero(_)));
        rows.next().map(|(dim, row)| solved(row, dim))
    }

    /// An upper bound of a quantity in earlier ones, and a constant only if there is no other.
    pub fn upper_bound(&self, name: &str) -> Option<Linear> {
        self.definition(name).or_else(|| {
            let rows =
                self.rows_on(name).filter(|e| e.1.expression().coefficient(e.0).is_positive());
            let bounds = rows.map(|(dim, row)| solved(row, dim));
            bounds.min_by_key(|bound| (bound.terms().is_empty(), bound.terms().len()))
        })
    }

    pub fn all(&self) -> Vec<Fact> {
        self.names.iter().flat_map(|name| self.about(name)).collect()
    }

    /// The facts whose subject is this quantity, with its bounds paired into ranges.
    pub fn about(&self, name: &str) -> Vec<Fact> {
        let (mut facts, mut lows, mut highs) = (Vec::new(), Vec::new(), Vec::new());
        for (dim, row) in self.rows_on(name).filter(|entry| is_readable(entry.1, entry.0)) {
            let (relation, factor) =
                (relation(row, dim, &self.names), row.expression().coefficient(dim));
            if matches!(row, Constraint::Zero(_)) || factor.abs() != Number::ONE {
                facts.push(Fact {
                    text: relation.replace(" == ", " = "),
                    relations: vec![relation],
                });
            } else {
                let side = if factor.is_positive() { &mut highs } else { &mut lows };
                side.push((solved(row, dim), relation));
            }
        }
        if !lows.is_empty() && !highs.is_empty() {
            let [low, high] = [&mut lows, &mut highs].map(|side| {
                side.sort_by_key(|(bound, _)| plainness(bound));
                side.remove(0)
            });
            let text = format!(
                "{name} in [{}, {}]",
                spell(&low.0, &self.names),
                spell(&high.0, &self.names)
            );
            facts.push(Fact { text, relations: vec![low.1, high.1] });
        }
        let single = |(_, text): (Linear, String)| Fact { relations: vec![text.clone()], text };
        facts.into_iter().chain(lows.into_iter().chain(highs).map(single)).collect()
    }
}

/// A row as a comparison that has `subject` alone on its left.
pub fn relation(row: &Constraint, subject: Dim, names: &[String]) -> String {
    let factor = row.expression().coefficient(subject);
    let sign = match row {
        Constraint::Zero(_) => "==",
        Constraint::NotZero(_) => "!=",
        Constraint::AtMostZero(_) if factor.is_positive() => "<=",
        Constraint::AtMostZero(_) => ">=",
    };
    let [left, right] = [subject.into(), solved(row, subject)]
        .map(|side: Linear| spell(&side.scale(&factor.abs()), names));
    format!("{left} {sign} {right}")
}

/// An expression as a programmer would write it: what is added first, and one division last.
pub fn spell(expression: &Linear, names: &[String]) -> String {
    let factors = expression.terms().iter().map(|term| &term.1).chain([expression.constant()]);
    let unit = factors.fold(Number::ONE, |unit, factor| unit.gcd(factor));
    if unit != Number::ONE {
        let divisor = &Number::ONE / &unit;
        let whole = spell(&expression.scale(&divisor), names);
        return if whole.contains(' ') {
            format!("({whole})/{divisor}")
        } else {
            format!("{whole}/{divisor}")
        };
    }
    let term = |(dim, factor): &(Dim, Number)| match (factor.abs(), &names[index_of(*dim)]) {
        (size, name) if size == Number::ONE => (factor.is_negative(), name.clone()),
        (size, name) => (factor.is_negative(), format!("{size}*{name}")),
    };
    let mut parts: Vec<_> = expression.terms().iter().map(term).collect();
    parts.sort_by_key(|part| part.0);
    let constant = expression.constant();
    if parts.is_empty() || !constant.is_zero() {
        let leads = constant.is_positive() && parts.iter().all(|part| part.0);
        let at = if leads { 0 } else { parts.len() };
        parts.insert(at, (constant.is_negative(), constant.abs().to_string()));
    }
    parts.iter().fold(String::new(), |text, (negative, part)| match (text.is_empty(), negative) {
        (true, false) => part.clone(),
        (true, true) => format!("-{part}"),
        (false, false) => format!("{text} + {part}"),
        (false, true) => format!("{text} - {part}"),
    })
}

/// A bound on a count, which is never below zero whatever the expression is in the samples.
pub fn spell_count(bound: &Linear, names: &[String], samples: &[Sample]) -> String {
    if let Some(constant) = bound.as_constant() {
        return constant.floor().max(Number::ZERO).to_string();
    }
    let is_known = |dim| samples.iter().all(|each| each.value(&names[index_of(dim)]).is_some());
    let is_natural = bound.dims().all(is_known)
        && maximum(samples, names, &-bound).is_some_and(|most| !most.is_positive());
    let text = spell(bound, names);
    if is_natural { text } else { format!("max(0, {text})") }
}
