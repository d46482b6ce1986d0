//! Which families there are, and which of them an item may have.

use super::cumulative::Cumulative;
use super::family::Family;
use super::flexibility::Flexibility;
use super::links::{Link, LINKS};
use super::location_scale::LocationScale;
use super::multinomial::Multinomial;
use std::sync::Arc;

/// The families that are tried for an item with so many bins. All take the same model matrix.
pub fn candidate_families(bins: usize, nominal: bool) -> Vec<Arc<dyn Family>> {
    if nominal || bins <= 2 {
        return vec![Arc::new(Multinomial::new(bins))];
    }
    let cumulative =
        |&link: &&'static dyn Link| -> Arc<dyn Family> { Arc::new(Cumulative::new(link, bins)) };
    LINKS.iter().map(cumulative).collect()
}

/// Every family that an item with so many bins can have.
pub(super) fn all_families(bins: usize) -> impl Iterator<Item = Arc<dyn Family>> {
    [true, false].into_iter().flat_map(move |nominal| candidate_families(bins, nominal))
}

/// The family of a stored model.
pub fn family_named(
    name: &str,
    bins: usize,
    flexibility: Option<Flexibility>,
) -> Option<Arc<dyn Family>> {
    let Some(flexibility) = flexibility else {
        return all_families(bins).find(|family| family.name() == name);
    };
    let link = *LINKS.iter().find(|link| link.name() == name)?;
    Some(Arc::new(LocationScale { link, bins, flexibility }))
}
