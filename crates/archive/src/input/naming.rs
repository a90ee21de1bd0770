//! Chooses how much of each input's path becomes its path in the set.

use std::collections::HashMap;

/// An absolute path as its names, from the root down. It has at least one.
pub(super) type Names = Vec<Vec<u8>>;

/// For each path, the fewest names from its end that keep it apart from the others. The error has
/// the indices of two paths that cannot be told apart.
pub(super) fn shortest_distinct(paths: &[Names]) -> Result<Vec<usize>, [usize; 2]> {
    let mut kept = vec![1; paths.len()];
    loop {
        let clashes = clashes(paths, &kept);
        if clashes.is_empty() {
            return Ok(kept);
        }
        let before = kept.clone();
        for [outer, inner] in clashes {
            let can_grow = |index: usize| before[index] < paths[index].len();
            if paths[outer] == paths[inner] || !(can_grow(outer) || can_grow(inner)) {
                return Err([outer, inner]);
            }
            if can_grow(inner) {
                kept[inner] = before[inner] + 1;
            }
            if can_grow(outer) && (before[outer] == before[inner] || !can_grow(inner)) {
                kept[outer] = before[outer] + 1;
            }
        }
    }
}

/// For each path, the number of its names below the deepest folder that holds all the paths.
pub(super) fn below_common_folder(paths: &[Names]) -> Vec<usize> {
    let Some(first) = paths.first() else { return Vec::new() };
    let shared_with_first = |path: &Names| {
        first.iter().zip(&path[..path.len() - 1]).take_while(|(a, b)| a == b).count()
    };
    let shared = paths.iter().map(shared_with_first).min().unwrap_or(0);
    paths.iter().map(|path| path.len() - shared).collect()
}

/// The pairs in which the second path would be restored at or below the first.
pub(super) fn clashes(paths: &[Names], kept: &[usize]) -> Vec<[usize; 2]> {
    let in_set = |index: usize| &paths[index][paths[index].len() - kept[index]..];
    let mut first_at = HashMap::new();
    for index in 0..paths.len() {
        first_at.entry(in_set(index)).or_insert(index);
    }
    let clash_of = |inner: usize| {
        let at_or_above = (1..=kept[inner]).filter_map(|len| first_at.get(&in_set(inner)[..len]));
        at_or_above.copied().find(|outer| *outer != inner).map(|outer| [outer, inner])
    };
    (0..paths.len()).filter_map(clash_of).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paths(text: &str) -> Vec<Names> {
        text.split(' ').map(|path| path.split('/').map(Vec::from).collect()).collect()
    }

    #[test]
    fn only_clashing_paths_keep_more_than_their_last_name() {
        assert_eq!(shortest_distinct(&paths("h/x/docs h/y/docs h/z/f")), Ok(vec![2, 2, 1]));
        assert_eq!(shortest_distinct(&paths("a/x/docs b/x/docs b/y/docs")), Ok(vec![3, 3, 2]));
        assert_eq!(shortest_distinct(&paths("g/x h/x/docs h/y/docs")), Ok(vec![1, 3, 2]));
        assert_eq!(shortest_distinct(&paths("etc old/etc")), Ok(vec![1, 2]));
        assert_eq!(shortest_distinct(&paths("h/a h/b h/a")), Err([0, 2]));
    }

    #[test]
    fn listed_paths_lose_only_the_folders_that_all_share() {
        assert_eq!(below_common_folder(&paths("h/p/2025/a h/p/2026/b h/p/c")), [2, 2, 1]);
        assert_eq!(below_common_folder(&paths("h/p/a")), [1]);
        assert_eq!(below_common_folder(&paths("etc home/u")), [1, 2]);
    }
}
