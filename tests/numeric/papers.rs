//! The examples of Wu, Chen and Wang, "An Abstract Domain to Infer Symbolic Ranges over Nonnegative
//! Parameters", and of Gopan et al., "Numeric Domains with Summarized Dimensions".

use heapbound::numeric::*;

const N: Dim = Dim::new(0);

/// `(a * n + b) / 16`
fn sixteenths(a: i128, b: i128) -> Linear {
    affine(a, b).scale(&Number::ratio(1, 16))
}

fn affine(a: i128, b: i128) -> Linear {
    Linear::from(N) * a + b
}

fn with_n_from<D: Domain + Default>(low: i128) -> D {
    let mut state = D::default();
    state.assume(&Constraint::at_most(low, N));
    state
}

fn figure_2_thresholds() -> [Number; 4] {
    [0, 1, 2, 3].map(|halves| Number::ratio(halves, 2))
}

#[test]
fn example_3_1_joins_coefficient_by_coefficient() {
    let then = ParametricRange::new(affine(1, 2), affine(2, 2));
    let otherwise = ParametricRange::new(affine(2, 1), affine(4, 1));
    let parameters = with_n_from(0);
    let joined = then.join(&otherwise, &parameters);
    assert_eq!(joined, ParametricRange::new(affine(1, 1), affine(4, 2)));
    assert!(then.leq(&joined, &parameters) && otherwise.leq(&joined, &parameters));
    assert!(!joined.leq(&then, &parameters));
}

#[test]
fn example_3_2_widens_each_coefficient_to_a_threshold() {
    let old = ParametricRange::new(sixteenths(12, 16), sixteenths(12, 16));
    let new = ParametricRange::new(sixteenths(11, 16), sixteenths(16, 20));
    let widened = old.widen(&new, &figure_2_thresholds(), &with_n_from(0));
    assert_eq!(widened, ParametricRange::new(sixteenths(8, 16), sixteenths(16, 24)));
}

#[test]
fn the_meet_keeps_the_tighter_bounds_or_finds_none() {
    let parameters = with_n_from(0);
    let a = ParametricRange::new(affine(1, 0), affine(3, 0));
    let b = ParametricRange::new(affine(1, 1), affine(1, 5));
    assert_eq!(a.meet(&b, &parameters), Some(ParametricRange::new(affine(1, 1), affine(3, 0))));
    assert_eq!(a.meet(&ParametricRange::new(affine(3, 1), affine(4, 1)), &parameters), None);
}

#[test]
fn a_parameter_that_may_be_negative_is_shifted() {
    let [a, b] = [1, 2].map(|k| ParametricRange::new(affine(k, 0), affine(k, 0)));
    assert_eq!(a.join(&b, &with_n_from(-3)), ParametricRange::new(affine(1, -3), affine(2, 3)));
    let mut at_most_three = Intervals::default();
    at_most_three.assume(&Constraint::at_most(N, 3));
    assert_eq!(a.join(&b, &at_most_three), ParametricRange::new(affine(2, -3), affine(1, 3)));
    assert_eq!(a.join(&b, &Intervals::default()), ParametricRange::default());
}

#[test]
fn figure_2_is_stable_at_the_published_range() {
    let x = Dim::rational(1);
    let assigned = |state: &Ranges, value: Linear| {
        let mut state = state.clone();
        state.assign(&[(x, value)]);
        state
    };
    let mut head = assigned(&with_n_from(0), sixteenths(12, 16));
    loop {
        let shrunk = Linear::from(x).scale(&Number::ratio(1, 4)) + sixteenths(8, 16);
        let next = assigned(&head, affine(1, 1)).join(&assigned(&head, shrunk));
        if next.leq(&head) {
            break;
        }
        head = head.widen(&next, &figure_2_thresholds());
    }
    assert!(head.entails(&Constraint::at_most(sixteenths(8, 16), x)), "{head:?}");
    assert!(head.entails(&Constraint::at_most(x, sixteenths(16, 24))), "{head:?}");
}

#[test]
fn folding_covers_both_dimensions() {
    let [summary, other] = [1, 2].map(Dim::new);
    for kind in [Kind::Intervals, Kind::Ranges, Kind::Octagons, Kind::Polyhedra] {
        let mut state = Numbers::top(kind);
        for (dim, low, high) in [(summary, 1, 3), (other, 7, 12)] {
            state.assume(&Constraint::at_most(low, dim));
            state.assume(&Constraint::at_most(dim, high));
        }
        state.fold(&[(summary, other)]);
        assert_eq!(state.bounds(&summary.into()), Interval::new(1, 12));
        assert_eq!(state.bounds(&other.into()), Interval::TOP);
    }
}
