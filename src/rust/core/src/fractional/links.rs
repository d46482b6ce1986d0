//! The combinations that agree with each profile, or else come nearest.

use crate::control::Control;
use crate::error::Result;
use crate::linalg::View;

/// Distances that differ by less than this are tied.
const SLACK: f64 = 1e-9;

pub struct Links {
    pub combinations: Vec<usize>,
    pub exact: bool,
}

/// `combinations` and `profiles` hold their codes in a column each; a profile has NaN for what it
/// lacks. Two codes of a variable lie their difference times its `steps` apart, and never more than
/// 1. The first variable is the class, which must agree.
pub fn link(
    combinations: &View,
    profiles: &View,
    steps: &[f64],
    control: &Control,
) -> Result<Vec<Links>> {
    let combinations = combinations.columns();
    control.map(profiles.columns(), |profile| {
        let first = combinations.partition_point(|combination| combination[0] < profile[0]);
        let class =
            combinations[first..].iter().take_while(|combination| combination[0] == profile[0]);
        let (mut nearest, mut least) = (Vec::new(), f64::INFINITY);
        for (combination, index) in class.zip(first..) {
            let gaps =
                profile.iter().zip(*combination).zip(steps).filter(|((own, _), _)| !own.is_nan());
            let mut gaps = gaps.map(|((own, other), step)| ((own - other).abs() * step).min(1.0));
            let within = |sum: f64, gap: f64| Some(sum + gap).filter(|sum| *sum <= least + SLACK);
            let Some(distance) = gaps.try_fold(0.0, within) else { continue };
            if distance < least - SLACK {
                nearest.clear();
                least = distance;
            }
            nearest.push(index);
        }
        Ok(Links { combinations: nearest, exact: least == 0.0 })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_gets_the_agreeing_or_nearest_cells_of_its_class() {
        let combinations = [1.0, 1.0, 1.0, 1.0, 1.0, 2.0, 1.0, 4.0, 1.0, 2.0, 2.0, 1.0];
        let profiles = [1.0, 1.0, f64::NAN, 1.0, 3.0, f64::NAN, 2.0, f64::NAN, f64::NAN];
        let (combinations, profiles) =
            (View::from_slice(&combinations, 3, 4), View::from_slice(&profiles, 3, 3));
        let links = link(&combinations, &profiles, &[1.0, 0.25, 1.0], &Control::default()).unwrap();
        let links: Vec<_> = links.into_iter().map(|own| (own.combinations, own.exact)).collect();
        assert_eq!(links, [(vec![0, 1], true), (vec![2], false), (vec![3], true)]);
    }
}
