use super::*;
use crate::control::Control;
use crate::testing::assert_close;

const NONE: f64 = f64::NAN;

fn linear(terms: &[(usize, f64)], relation: Relation) -> Comparison {
    let linear = Linear { terms: terms.to_vec(), constant: 0.0, relation };
    Comparison { test: Test::Linear(linear), is_condition: false, factors: Vec::new() }
}

/// Three parts that are at least 0, and their total.
fn accounts(columns: &[Vec<f64>; 4], tolerance: f64) -> System<'_> {
    let variable = |at: usize| Variable {
        values: &columns[at],
        levels: 0,
        whole: false,
        skip_condition: None,
        total: (at < 3).then_some(3),
        absorbs: at == 3,
    };
    let mut comparisons: Vec<Comparison> =
        (0..3).map(|at| linear(&[(at, -1.0)], Relation::AtMost)).collect();
    comparisons.push(linear(&[(0, 1.0), (1, 1.0), (2, 1.0), (3, -1.0)], Relation::Equal));
    let (variables, rules) =
        ((0..4).map(variable).collect(), (0..4).map(Logic::Comparison).collect());
    System { variables, items: 4, comparisons, rules, links: Vec::new(), tolerance, prunes: true }
}

fn columns(rows: &[[f64; 4]]) -> [Vec<f64>; 4] {
    std::array::from_fn(|at| rows.iter().map(|row| row[at]).collect())
}

#[test]
fn a_cell_with_one_value_is_deduced_and_a_hopeless_row_is_named() {
    let columns = columns(&[
        [1.0, NONE, 3.0, 10.0],
        [10.0, NONE, NONE, 10.0],
        [4.0, NONE, NONE, 10.0],
        [10.5, NONE, NONE, 10.0],
        [12.0, NONE, NONE, 10.0],
        [1.0, 1.0, 1.0, 10.0],
    ]);
    let deduced = accounts(&columns, 1.0).deduce(&Control::default()).unwrap();
    assert_eq!(deduced.cells, [(0, 1, 6.0), (1, 1, 0.0), (1, 2, 0.0), (3, 1, 0.0), (3, 2, 0.0)]);
    assert_eq!(deduced.dropped, [(4, 3)]);
}

#[test]
fn a_donor_is_scaled_to_the_remainder_unless_the_total_is_missing() {
    let columns =
        columns(&[[1.0, 2.0, 6.0, 9.0], [6.0, NONE, NONE, 10.0], [6.0, NONE, NONE, NONE]]);
    let system = accounts(&columns, 0.0);
    let plans = Plans::in_order(&system);
    for (unit, expected) in [(1, [6.0, 1.0, 3.0, 10.0]), (2, [6.0, 2.0, 6.0, 14.0])] {
        let mut adapter = Adapter::new(&plans, unit).unwrap();
        assert!(adapter.adapt(0, None));
        assert_close(&adapter.row, &expected, 1e-14);
    }
}

#[test]
fn a_contradiction_holds_only_the_rules_that_it_needs() {
    let columns = columns(&[[NONE; 4]]);
    let mut system = accounts(&columns, 0.0);
    assert!(system.contradiction(&Control::default()).unwrap().is_empty());
    system.comparisons.push(linear(&[(3, 1.0), (0, -1.0)], Relation::Below));
    system.rules.push(Logic::Comparison(4));
    assert_eq!(system.contradiction(&Control::default()).unwrap(), [1, 2, 3, 4]);
}

#[test]
fn rows_that_have_a_block_in_common_share_it() {
    let columns = columns(&[[NONE, 2.0, NONE, 9.0], [NONE, 2.0, 3.0, NONE]]);
    let mut system = accounts(&columns, 0.0);
    system.comparisons =
        (0..3).map(|at| linear(&[(at, 1.0), (at + 1, -1.0)], Relation::AtMost)).collect();
    system.rules.pop();
    let plans = Plans::in_order(&system);
    let [first, second] = [0, 1].map(|unit| plans.of(&system.row(unit)).unwrap());
    assert!(std::sync::Arc::ptr_eq(&first.blocks[0], &second.blocks[0]));
    assert_eq!([&first.blocks[1].items, &second.blocks[1].items], [&[2], &[3]]);
}

#[test]
fn a_reported_factor_gives_each_row_its_own_coefficient() {
    let columns = columns(&[[NONE, 2.0, 0.0, 10.0], [NONE, 4.0, 0.0, 10.0], [NONE, 0.0, 0.0, 0.0]]);
    let mut system = accounts(&columns, 0.0);
    system.comparisons[3] = linear(&[(0, 1.0), (3, -1.0), (1, 0.0)], Relation::Equal);
    system.comparisons[3].factors = vec![Some(1), None, None];
    assert_eq!(system.deduce(&Control::default()).unwrap().cells, [(0, 0, 5.0), (1, 0, 2.5)]);
}
