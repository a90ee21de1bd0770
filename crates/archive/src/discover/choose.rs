//! The rules for which set to open when the sources hold several.

use std::collections::BTreeSet;

use tercet_format::SetId;
use tercet_format::names::is_stem_of;

use crate::discover::search::Origin;

/// What was found of one set.
#[derive(Clone, Debug)]
pub(crate) struct FoundSet {
    pub id: SetId,
    pub name: Vec<u8>,
    pub need: usize,
    /// The sets that it claims to have been written over.
    pub replaces: Vec<SetId>,
    pub files: Vec<FoundFile>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FoundFile {
    pub place: usize,
    pub origin: Origin,
    /// `None` for a manifest.
    pub piece: Option<usize>,
    pub is_named: bool,
    pub is_temporary: bool,
    /// Whether a newer set has given it another name.
    pub is_set_aside: bool,
}

/// What the user said about the set.
#[derive(Default)]
pub(crate) struct Wanted<'a> {
    pub name: Option<&'a [u8]>,
    /// In lower case.
    pub id_prefix: Option<String>,
    /// The set name in the file name of a manifest that is a source and cannot be read.
    pub damaged_manifest: Option<&'a [u8]>,
}

/// Sets are given by their indices.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Choice {
    One(usize),
    NoMatch,
    Ambiguous(Vec<usize>),
}

/// Applies these rules in order:
///
/// 1. A set must have a file in a source, and match the name and ID that were asked for.
/// 2. A set in a source itself goes before one that is only in a folder below a source.
/// 3. A manifest that is a source selects its set, or the one that is midway through replacing it.
/// 4. Of a set and its replacement, the one that is in force is kept: see [`FoundSet::supersedes`].
/// 5. If several are left, the only one with enough pieces, or else the only one with a manifest,
///    is taken, unless another has a claim of its own: see [`FoundSet::competes_with`].
/// 6. A set is not taken if it may be a substitute: see [`FoundSet::may_be_substitute_for`].
pub(crate) fn choose(all: &[FoundSet], wanted: &Wanted<'_>) -> Choice {
    let matching: Vec<&FoundSet> =
        all.iter().filter(|set| set.is_in(Origin::Subfolder) && wanted.matches(set)).collect();
    let mut sets = matching.clone();
    if sets.iter().any(|set| set.is_in(Origin::PieceArgument)) {
        sets.retain(|set| set.is_in(Origin::PieceArgument));
    }
    let named: Vec<&FoundSet> = sets.iter().copied().filter(|s| s.has_named_manifest()).collect();
    if !named.is_empty() {
        let is_replacing = |set: &FoundSet| {
            set.files.iter().any(|file| file.is_temporary)
                && named.iter().any(|old| set.supersedes(old))
        };
        sets.retain(|set| set.has_named_manifest() || is_replacing(set));
    } else if let Some(name) = wanted.damaged_manifest.filter(|_| all.len() > 1) {
        sets.retain(|set| is_stem_of(name, &set.name));
    }
    let before = sets.clone();
    sets.retain(|set| !before.iter().any(|other| other.supersedes(set)));

    let index_of = |set: &&FoundSet| all.iter().position(|other| other.id == set.id);
    let Some(chosen) = likeliest(&sets) else {
        let indices: Vec<usize> = sets.iter().filter_map(index_of).collect();
        return if sets.is_empty() { Choice::NoMatch } else { Choice::Ambiguous(indices) };
    };
    let is_involved = |set: &&&FoundSet| set.id == chosen.id || chosen.may_be_substitute_for(set);
    let involved: Vec<usize> = matching.iter().filter(is_involved).filter_map(index_of).collect();
    match involved[..] {
        [only] => Choice::One(only),
        _ => Choice::Ambiguous(involved),
    }
}

fn likeliest<'a>(sets: &[&'a FoundSet]) -> Option<&'a FoundSet> {
    let only = |test: fn(&FoundSet) -> bool| {
        let mut passing = sets.iter().copied().filter(|set| test(set));
        passing.next().filter(|_| passing.next().is_none())
    };
    let best = only(|_| true).or(only(FoundSet::has_enough)).or(only(FoundSet::has_manifest))?;
    let is_contested = sets.iter().any(|other| other.id != best.id && other.competes_with(best));
    (!is_contested).then_some(best)
}

impl Wanted<'_> {
    fn matches(&self, set: &FoundSet) -> bool {
        self.name.is_none_or(|name| name == set.name)
            && self.id_prefix.as_ref().is_none_or(|prefix| set.id.to_string().starts_with(prefix))
    }
}

impl FoundSet {
    pub fn piece_count(&self) -> usize {
        count_pieces(self.files.iter())
    }

    pub fn has_enough(&self) -> bool {
        self.piece_count() >= self.need
    }

    pub fn has_named_manifest(&self) -> bool {
        self.files.iter().any(|file| file.piece.is_none() && file.is_named)
    }

    pub fn places(&self) -> BTreeSet<usize> {
        self.files.iter().map(|file| file.place).collect()
    }

    pub fn has_manifest(&self) -> bool {
        self.files.iter().any(|file| file.piece.is_none())
    }

    fn is_in(&self, weakest: Origin) -> bool {
        self.files.iter().any(|file| file.origin >= weakest)
    }

    /// False for a set whose pack stopped before it renamed anything.
    pub fn is_published(&self) -> bool {
        self.files.iter().any(|file| !file.is_temporary)
    }

    /// A replacement is in force once it has enough pieces and a manifest, and has either begun to
    /// take the old set's names or is the only one of the two that can be restored. Until it has
    /// begun, an old set that can be restored stays in force. Media that take turns cannot say what
    /// they replace, and there the old set's names show it.
    pub fn supersedes(&self, other: &Self) -> bool {
        let is_set_aside = |set: &Self| set.files.iter().any(|file| file.is_set_aside);
        if is_set_aside(other) && !is_set_aside(self) && self.name == other.name {
            self.has_enough() || !other.has_enough()
        } else if self.replaces.contains(&other.id) {
            self.has_enough() && self.has_manifest() && (self.is_published() || !other.has_enough())
        } else {
            // A set's list of those that it replaces has a limit, so the name counts too.
            let holds_the_name =
                self.name == other.name && self.is_published() && !is_set_aside(self);
            (holds_the_name || other.replaces.contains(&self.id))
                && !other.is_published()
                && self.has_enough()
        }
    }

    /// Whether this set is more than some stray files beside `best`.
    fn competes_with(&self, best: &Self) -> bool {
        self.has_enough()
            || self.has_named_manifest()
            || (self.has_manifest() && self.name != best.name)
            || (self.is_published() && self.replaces.contains(&best.id))
    }

    /// Whoever can write to one place can put a set there that has the name of another and claims to
    /// replace it. So `original` still counts if it has pieces in sources that hold nothing of this
    /// set, and either those restore it, or this set is in fewer places than `original` needs.
    fn may_be_substitute_for(&self, original: &Self) -> bool {
        let own_places = self.places();
        let untouched = original.files.iter().filter(|file| {
            file.origin.is_source() && !file.is_temporary && !own_places.contains(&file.place)
        });
        let untouched = count_pieces(untouched);
        let is_related = self.name == original.name || self.replaces.contains(&original.id);
        let is_in_few_places = self.has_enough() && own_places.len() < original.need;
        is_related && (untouched >= original.need || (untouched > 0 && is_in_few_places))
    }
}

fn count_pieces<'a>(files: impl Iterator<Item = &'a FoundFile>) -> usize {
    files.filter_map(|file| file.piece).collect::<BTreeSet<_>>().len()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A set called `d` with one piece and a manifest in each of `places`.
    fn set(id: u8, need: usize, places: &[usize]) -> FoundSet {
        let file = |place, piece| FoundFile {
            place,
            origin: Origin::Argument,
            piece,
            is_named: false,
            is_temporary: false,
            is_set_aside: false,
        };
        let files = places.iter().enumerate();
        let files = files.flat_map(|(piece, at)| [file(*at, Some(piece)), file(*at, None)]);
        let (id, name) = (SetId([id; 32]), b"d".to_vec());
        FoundSet { id, name, need, replaces: Vec::new(), files: files.collect() }
    }

    impl FoundSet {
        fn replacing(self, id: u8) -> Self {
            Self { replaces: vec![SetId([id; 32])], ..self }
        }

        fn called(self, name: &str) -> Self {
            Self { name: name.into(), ..self }
        }

        fn with(mut self, change: impl Fn(&mut FoundFile)) -> Self {
            self.files.iter_mut().for_each(change);
            self
        }
    }

    fn choice(sets: &[FoundSet]) -> Choice {
        choose(sets, &Wanted::default())
    }

    fn both() -> Choice {
        Choice::Ambiguous(vec![0, 1])
    }

    #[test]
    fn two_whole_sets_need_a_name_or_an_id() {
        let sets = [set(1, 1, &[0]), set(2, 1, &[0]).called("e")];
        assert_eq!(choice(&sets), both());
        assert_eq!(
            choose(&sets, &Wanted { name: Some(b"e"), ..Wanted::default() }),
            Choice::One(1)
        );
        let by_id =
            |id: &str| choose(&sets, &Wanted { id_prefix: Some(id.into()), ..Wanted::default() });
        assert_eq!(
            (by_id("01"), by_id("0"), by_id("f")),
            (Choice::One(0), both(), Choice::NoMatch)
        );
    }

    #[test]
    fn a_set_that_was_only_reached_through_a_manifest_or_a_subfolder_comes_last() {
        let other = |origin| set(2, 1, &[1]).called("e").with(move |file| file.origin = origin);
        assert_eq!(choice(&[set(1, 2, &[0]), other(Origin::Manifest)]), Choice::One(0));
        assert_eq!(choice(&[set(1, 2, &[0]), other(Origin::Subfolder)]), Choice::One(0));
        assert_eq!(choice(&[other(Origin::Subfolder)]), Choice::One(0));
        assert_eq!(choice(&[other(Origin::Manifest)]), Choice::NoMatch);
    }

    #[test]
    fn a_named_manifest_selects_its_set() {
        let named = set(1, 2, &[0]).with(|file| file.is_named = file.piece.is_none());
        assert_eq!(choice(&[named, set(2, 1, &[0]).called("e")]), Choice::One(0));
    }

    #[test]
    fn a_replacement_is_in_force_once_it_has_renamed_a_file() {
        let old = || set(1, 2, &[0, 1, 2]);
        let new = || set(2, 2, &[0, 1, 2]).replacing(1);
        let unpublished = || new().with(|file| file.is_temporary = true);
        assert_eq!(choice(&[old(), unpublished()]), Choice::One(0));
        assert_eq!(choice(&[old(), new()]), Choice::One(1));
        assert_eq!(choice(&[set(1, 2, &[0]), unpublished()]), Choice::One(1));
        assert_eq!(choice(&[old(), set(2, 2, &[3]).replacing(1)]), both());
    }

    #[test]
    fn one_place_is_not_enough_to_substitute_a_set() {
        for need in [2, 3] {
            let original = || set(1, need, &[1, 2]);
            assert_eq!(choice(&[original(), set(2, 1, &[0]).replacing(1)]), both());
            assert_eq!(choice(&[original(), set(2, 1, &[0])]), both());
            let named = set(2, 1, &[0]).with(|file| file.is_named = true);
            assert_eq!(choice(&[original(), named]), both());
        }
        let replacement = set(2, 2, &[0, 1]).replacing(1);
        assert_eq!(choice(&[set(1, 2, &[2]), replacement]), Choice::One(1));
    }
}
