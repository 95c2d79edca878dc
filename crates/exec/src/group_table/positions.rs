//! From a key's hash to its group.
//!
//! With many groups, cache misses dominate. A general hash table misses twice for each key, and
//! overlaps few of the misses. This one can prefetch the slots of a whole run of keys.

use std::hint::black_box;

pub(super) const NO_GROUP: u32 = u32::MAX;

/// One slot. It keeps the hash, so that the table can grow without reading a key.
#[derive(Clone, Copy, Debug)]
struct Entry {
    hash: u32,
    group: u32,
}

const VACANT: Entry = Entry { hash: 0, group: NO_GROUP };

/// An open-addressing hash table with linear probing.
#[derive(Debug, Default)]
pub(super) struct Positions {
    /// Its length is zero or a power of two, and at least a quarter of it is vacant.
    entries: Vec<Entry>,
    len: usize,
}

impl Positions {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    /// Brings the places of these hashes into the cache.
    pub fn fetch(&self, hashes: &[u32]) {
        black_box(hashes.iter().fold(0, |all, &hash| all ^ self.at(hash as usize).hash));
    }

    /// The first group with this hash that `is_wanted`, or [`NO_GROUP`].
    #[inline]
    pub fn find(&self, hash: u32, is_wanted: impl Fn(u32) -> bool) -> u32 {
        let mut place = hash as usize;
        loop {
            let entry = self.at(place);
            if entry.group == NO_GROUP || (entry.hash == hash && is_wanted(entry.group)) {
                return entry.group;
            }
            place += 1;
        }
    }

    /// Adds a group that is not there yet.
    pub fn insert(&mut self, hash: u32, group: u32) {
        self.len += 1;
        if 4 * self.len > 3 * self.entries.len() {
            let larger = vec![VACANT; (2 * self.entries.len()).max(8)];
            let entries = std::mem::replace(&mut self.entries, larger).into_iter();
            entries.filter(|entry| entry.group != NO_GROUP).for_each(|entry| self.place(entry));
        }
        self.place(Entry { hash, group });
    }

    #[inline]
    fn place(&mut self, entry: Entry) {
        let last = self.entries.len() - 1;
        let mut place = entry.hash as usize & last;
        while self.entries[place].group != NO_GROUP {
            place = (place + 1) & last;
        }
        self.entries[place] = entry;
    }

    #[inline]
    fn at(&self, place: usize) -> Entry {
        self.entries.get(place & self.entries.len().wrapping_sub(1)).copied().unwrap_or(VACANT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_are_found_through_growth_collisions_and_the_end_of_the_table() {
        let hash =
            |group: u32| [0, u32::MAX, group.wrapping_mul(2_654_435_761)][group as usize % 3];
        let mut positions = Positions::default();
        for added in 0..200 {
            assert_eq!(positions.find(hash(added), |group| group == added), NO_GROUP);
            positions.insert(hash(added), added);
            for wanted in 0..=added {
                assert_eq!(positions.find(hash(wanted), |group| group == wanted), wanted);
            }
        }
    }
}
