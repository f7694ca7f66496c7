//! What the analyzer needs of a relational domain, with the operations in the order it uses them.

use heapbound::numeric::{Constraint, Dim, Domain, Interval, Kind, Linear, Number, Numbers, work};

const INT_MAX: i128 = i32::MAX as i128;

/// Reads `2*a + b - 1`. A letter's age is its place in `NAMES`.
fn linear(text: &str) -> Linear {
    let mut sum = Linear::default();
    for term in text.replace(' ', "").replace('-', "+-").split('+').filter(|t| !t.is_empty()) {
        let (sign, term) = term.strip_prefix('-').map_or((1, term), |rest| (-1, rest));
        let (factor, name) = term.split_once('*').unwrap_or(("1", term));
        let atom = name.parse::<i128>().map_or_else(|_| dim(name).into(), Linear::from);
        sum = sum + atom * (sign * factor.parse::<i128>().unwrap());
    }
    sum
}

fn dim(name: &str) -> Dim {
    const NAMES: &str = "nmabclhijkpqstuvxyz";
    Dim::new(NAMES.find(name).unwrap() as u32)
}

/// Reads `0 <= i < n, j != i`.
fn constraints(text: &str) -> Vec<Constraint> {
    let mut found = Vec::new();
    for chain in text.split(',') {
        let is_sign = |c: char| "<=!".contains(c);
        let sides: Vec<_> = chain.split(is_sign).filter(|s| !s.is_empty()).map(linear).collect();
        let signs = chain.split(|c| !is_sign(c)).filter(|sign| !sign.is_empty());
        found.extend(signs.zip(sides.windows(2)).map(|(sign, pair)| match sign {
            "<=" => Constraint::at_most(&pair[0], &pair[1]),
            "<" => Constraint::less(&pair[0], &pair[1]),
            "==" => Constraint::equal(&pair[0], &pair[1]),
            _ => Constraint::not_equal(&pair[0], &pair[1]),
        }));
    }
    found
}

#[derive(Clone)]
struct State(Numbers);

impl State {
    /// Gives each of `names` the range of a nonnegative `int`.
    fn inputs(&self, names: &str) -> State {
        let declare = |state: State, name| state.given(&format!("0 <= {name} <= {INT_MAX}"));
        names.chars().fold(self.clone(), declare)
    }

    fn given(&self, text: &str) -> State {
        self.with(|state| constraints(text).iter().for_each(|c| state.assume(c)))
    }

    /// Reads `i = i + 1, j = 0`.
    fn set(&self, text: &str) -> State {
        let pairs = text.split(',').filter_map(|assignment| assignment.split_once('='));
        let assignments: Vec<_> = pairs.map(|(to, from)| (dim(to.trim()), linear(from))).collect();
        self.with(|state| state.assign(&assignments))
    }

    fn without(&self, names: &str) -> State {
        let dead: Vec<_> = names.chars().map(|name| dim(&name.to_string())).collect();
        self.with(|state| state.retain(&|dim| !dead.contains(&dim)))
    }

    fn with(&self, change: impl FnOnce(&mut Numbers)) -> State {
        let mut state = self.clone();
        change(&mut state.0);
        state
    }

    fn or(&self, other: &State) -> State {
        State(self.0.join(&other.0))
    }

    /// The invariant at the head of a loop: widening from the first round on, then one narrowing.
    fn repeat(&self, body: impl Fn(&State) -> State) -> State {
        self.repeat_with(&[], body)
    }

    /// After each widening, assumes again those of `guards` that hold in both operands.
    fn repeat_with(&self, guards: &[Constraint], body: impl Fn(&State) -> State) -> State {
        let thresholds = [-1, 0, 1].map(Number::from);
        let mut head = self.clone();
        for _ in 0..12 {
            let next = body(&head);
            if next.0.leq(&head.0) {
                return State(head.0.narrow(&self.or(&next).0));
            }
            let mut widened = head.0.widen(&next.0, &thresholds);
            let kept = guards.iter().filter(|guard| head.0.entails(guard) && next.0.entails(guard));
            kept.for_each(|guard| widened.assume(guard));
            head.0 = widened;
        }
        panic!("{:?} escapes {:?}", body(&head).0, head.0);
    }

    #[track_caller]
    fn proves(&self, text: &str) -> &State {
        assert!(!self.0.is_bottom());
        for constraint in constraints(text) {
            assert!(self.0.entails(&constraint), "{constraint} of {text} in {:?}", self.0);
        }
        self
    }

    #[track_caller]
    fn allows(&self, text: &str) -> &State {
        assert!(!self.given(text).0.is_bottom(), "{text} in {:?}", self.0);
        self
    }
}

macro_rules! scenarios {
    ($(fn $name:ident($top:ident) $body:block)*) => {$(
        #[test]
        fn $name() {
            for kind in [Kind::Ranges, Kind::Octagons, Kind::Polyhedra] {
                println!("{kind:?}");
                let $top = State(Numbers::top(kind));
                $body
            }
        }
    )*};
}

scenarios! {
    fn a_counter_stays_below_its_limit(top) {
        let entry = top.inputs("n").set("i = 0");
        for guard in ["i < n", "i != n"] {
            let head = entry.repeat(|head| head.given(guard).set("i = i + 1"));
            head.proves("0 <= i <= n").given("n <= i").proves("i == n");
        }
    }

    fn counters_move_together(top) {
        let head = (top.inputs("n").set("i = 0, j = n, p = 0, c = 0")).repeat(|head| {
            let next = head.given("i < n").set("i = i + 1, j = j - 1, p = p + 2");
            next.or(&next.set("c = c + 1"))
        });
        head.proves("i + j == n, p == 2*i, 0 <= c <= i, 0 <= j, p != 7");
    }

    fn a_merge_writes_inside_its_output(top) {
        let head = top.inputs("nm").set("i = 0, j = 0, k = 0").repeat(|head| {
            let left = head.given("i < n").set("i = i + 1, k = k + 1");
            left.or(&head.given("j < m").set("j = j + 1, k = k + 1"))
        });
        head.proves("k == i + j, i <= n, j <= m").given("j == m, i < n").proves("k < n + m");
    }

    fn a_merge_that_stops_at_either_end_does_too(top) {
        let head = top.inputs("nm").set("i = 0, j = 0, k = 0").repeat(|head| {
            let body = head.given("i < n, j < m").set("k = k + 1");
            body.set("i = i + 1").or(&body.set("j = j + 1"))
        });
        head.proves("k == i + j, i <= n, j <= m");
    }

    fn figure_1_has_the_published_ranges(top) {
        let body = |head: &State| {
            let inside = head.given("x <= 2*n");
            inside.set("x = x + 2").or(&inside.set("x = 2*x + 1"))
        };
        for entry in [top.inputs("n"), top.given("0 <= n")] {
            let head = entry.set("x = n").repeat(body);
            head.proves("n <= x <= 4*n + 2");
            body(&head).proves("n + 1 <= x <= 4*n + 2");
        }
    }

    fn a_binary_search_probes_inside_its_array(top) {
        let halve = |head: &State| head.given("l <= h, 2*q <= h - l <= 2*q + 1");
        let head = top.inputs("n").set("l = 0, h = n - 1").repeat(|head| {
            let up = halve(head).set("l = l + q + 1").without("q");
            up.or(&halve(head).set("h = l + q - 1").without("q"))
        });
        halve(head.proves("0 <= l, h <= n - 1")).proves("0 <= l + q <= n - 1");
    }

    fn the_remaining_space_is_enough(top) {
        let state = top.inputs("abc").given("a + b <= 64, c <= 64 - a - b");
        state.proves("a + b + c <= 64, c <= 64").allows("c == 64");
    }

    fn a_doubling_vector_has_room(top) {
        let grow = |head: &State| head.given("l == c").set("c = 2*c").or(&head.given("l != c"));
        for entry in [top.set("l = 0, c = 4"), top.inputs("c").given("1 <= c").set("l = 0")] {
            let head = entry.repeat_with(&constraints("l <= c"), |head| grow(head).set("l = l + 1"));
            grow(head.proves("l <= c")).proves("0 <= l < c");
        }
    }

    fn nested_loops_keep_their_order(top) {
        let outer = top.inputs("nij").given("j < i < n");
        let head = outer.set("k = i").repeat(|head| head.given("j < k").set("k = k - 1"));
        head.proves("j <= k <= i").given("j < k").proves("0 <= k - 1, k < n");
    }

    fn a_row_lies_inside_its_matrix(top) {
        top.inputs("mcpq").given("m <= q - p, c < m").proves("p + c <= q - 1");
    }

    fn list_counters_bound_each_other(top) {
        let counters = top.inputs("nabc");
        counters.given("a + b + c == n").proves("a <= n").given("b == 0, c == 0").proves("a == n");
        let state = counters.given("a + b == n").set("i = a").given("i < n");
        assert_eq!(state.0.quick_bounds(&linear("b")).low, Some(Number::ONE));
        let head = top.inputs("n").set("a = 0, b = n").repeat(|head| {
            head.given("1 <= b").set("a = a + 1, b = b - 1")
        });
        head.proves("a + b == n, 0 <= b");
    }

    fn folding_keeps_what_both_satisfy(top) {
        let fold = |state: State| state.with(|state| state.fold(&[(dim("s"), dim("t"))]));
        let array = top.inputs("n").given("0 <= s <= n - 1");
        fold(array.given("0 <= x <= n - 1").set("t = x")).proves("0 <= s <= n - 1");
        fold(array.given("0 <= i < n").set("t = n - 1 - i")).proves("0 <= s <= n - 1");
        let pairs = [(dim("s"), dim("u")), (dim("t"), dim("v"))];
        let nodes = top.inputs("sx").set("t = 4*s + 1, u = x, v = 4*x + 1");
        nodes.with(|state| state.fold(&pairs)).proves("t == 4*s + 1").allows("s < x");
    }

    fn copies_of_a_summary_are_not_equal(top) {
        let state = top.inputs("ns").given("s < n").with(|state| {
            state.expand(&[(dim("s"), dim("x"))]);
            state.expand(&[(dim("s"), dim("y"))]);
        });
        state.proves("0 <= x < n, 0 <= y < n").allows("x < y").allows("y < x, s < y");
    }

    fn a_maximum_bounds_its_summary(top) {
        let state = top.inputs("lsv").given("s <= l").set("t = v");
        let joined = state.given("l < v").set("l = v").or(&state.given("v <= l")).without("v");
        joined.with(|state| state.fold(&[(dim("s"), dim("t"))])).proves("s <= l");
    }

    fn integers_tighten_bounds(top) {
        let state = top.inputs("nz");
        state.given("4*z < 4*n").proves("z <= n - 1");
        state.given("z <= n, z != n").proves("z <= n - 1");
        state.given("z != 0").proves("1 <= z");
        assert!(state.given("2*z == 2*n + 1").0.is_bottom());
        let equal = state.given("z <= n, n <= z").0;
        assert!(equal.constraints().contains(&Constraint::equal(dim("z"), dim("n"))));
    }

    fn a_join_reads_bounds_through_equalities(top) {
        let state = top.inputs("nxy").given("x < n, y < n");
        state.set("z = x").or(&state.set("z = y")).proves("z < n");
        let least = state.given("x <= y").set("z = x").or(&state.given("y < x").set("z = y"));
        least.proves("z <= x, z <= y");
        state.set("z = x + 1").or(&state.set("z = 0")).proves("z <= n");
    }

    fn a_join_adds_coefficients(top) {
        let state = top.inputs("nmx");
        state.given("x <= n").or(&state.given("x <= m")).proves("x <= n + m");
    }

    fn projection_keeps_what_was_implied(top) {
        top.inputs("nij").given("j < i < n").without("i").proves("j <= n - 2");
        top.inputs("nij").given("i <= n").set("k = i + j").without("i").proves("j <= k <= n + j");
    }

    fn a_stride_rounds_a_bound(top) {
        let entry = top.set("p = 0");
        let head = entry.repeat(|head| head.given("p < 40").set("p = p + 4"));
        assert_eq!(head.given("p < 40").0.bounds(&linear("p")), Interval::new(0, 36));
    }

    fn the_ends_of_a_type_breed_no_relations(top) {
        let state = top.given(&format!("-{INT_MAX} <= x <= {INT_MAX}, -{INT_MAX} <= y <= {INT_MAX}"));
        let joined = state.given("x < 0").set("z = x").or(&state.given("5 < y").set("z = y"));
        let relations = joined.0.constraints().into_iter().filter(|c| c.expression().terms().len() > 1);
        assert_eq!(relations.collect::<Vec<_>>(), []);
    }

    fn a_join_of_wide_boxes_has_bounded_cost(top) {
        let [low, high] = [0, 5].map(|low| top.with(|state| {
            for index in 0..40 {
                state.assume(&Constraint::at_most(low + index % 3, Dim::new(index as u32)));
                state.assume(&Constraint::at_most(Dim::new(index as u32), 2 * low + 3 + index));
            }
        }));
        let before = work();
        let joined = low.or(&high);
        assert!(work() - before < 3_000_000, "{} steps", work() - before);
        assert_eq!(joined.0.bounds(&Dim::new(39).into()), Interval::new(0, 52));
    }

    fn a_join_costs_what_differs(top) {
        let cost = |size: u32| {
            let state = top.with(|state| {
                (100..size).for_each(|index| state.assume(&Constraint::at_most(0, Dim::new(index))));
            }).inputs("n");
            let (a, b) = (state.set("i = 0"), state.given("1 <= n").set("i = 1"));
            let before = work();
            a.or(&b).proves("i <= n");
            work() - before
        };
        assert!(cost(2000) < 2 * cost(110));
    }
}
