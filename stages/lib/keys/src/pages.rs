//! Numbering words that come in clusters, as the keys of places and times do.
//!
//! This is an array indexed by the word, of which only the pages in use exist. Neighbouring keys
//! stay neighbours in memory, which no hash table offers.

use crate::ids::ABSENT;

/// The words that a page covers. Their numbers take 1 KiB.
pub const PAGE_WORDS: usize = 256;
/// The most pages that the words may span, for a directory of 2 MiB.
const MAX_PAGES: u64 = 1 << 19;
/// This many pages (8 MiB) may exist however empty they are.
const FREE_PAGES: usize = 8192;
/// Beyond that, pages are given up once they hold fewer words than this on average.
const MIN_FILL: usize = PAGE_WORDS / 8;

/// The page that stands for all that are not in use, so that a look-up needs no branch.
const EMPTY_PAGE: u32 = 0;

pub struct PagedIds {
    /// For each run of [`PAGE_WORDS`] words, the position of its page in `pages`.
    directory: Vec<u32>,
    pages: Vec<[u32; PAGE_WORDS]>,
    count: u32,
}

impl PagedIds {
    /// A table for words below `possible_words`, unless that is too many.
    pub fn new(possible_words: u64) -> Option<Self> {
        let possible_pages = possible_words.div_ceil(PAGE_WORDS as u64);
        if possible_pages > MAX_PAGES {
            return None;
        }
        Some(Self {
            directory: vec![EMPTY_PAGE; possible_pages as usize],
            pages: vec![[ABSENT; PAGE_WORDS]],
            count: 0,
        })
    }

    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// The number of each word, or [`ABSENT`].
    pub fn find_all(&self, words: &[u64]) -> Vec<u32> {
        let find = |&word: &u64| {
            let page = self.directory[word as usize / PAGE_WORDS];
            self.pages[page as usize][word as usize % PAGE_WORDS]
        };
        words.iter().map(find).collect()
    }

    /// The number of each word, or `None` once the words prove scattered. Those before that stay
    /// inserted.
    pub fn insert_all(&mut self, words: &[u64]) -> Option<Vec<u32>> {
        let mut ids = vec![0; words.len()];
        for (id, &word) in ids.iter_mut().zip(words) {
            let page = &mut self.directory[word as usize / PAGE_WORDS];
            if *page == EMPTY_PAGE {
                let allowed_pages = FREE_PAGES.max(self.count as usize / MIN_FILL);
                if self.pages.len() > allowed_pages {
                    return None;
                }
                *page = self.pages.len() as u32;
                self.pages.push([ABSENT; PAGE_WORDS]);
            }

            // Every number is below the count and ABSENT is above it, so the lesser of the two is
            // the word's number, old or new, without a branch.
            let slot = &mut self.pages[*page as usize][word as usize % PAGE_WORDS];
            *id = self.count.min(*slot);
            self.count += u32::from(*slot == ABSENT);
            *slot = *id;
        }
        Some(ids)
    }

    /// The words in the order of their numbers.
    pub fn words(&self) -> Vec<u64> {
        let mut words = vec![0; self.count()];
        for (run, &page) in self.directory.iter().enumerate() {
            if page == EMPTY_PAGE {
                continue;
            }
            let first_word = (run * PAGE_WORDS) as u64;
            for (word, &id) in (first_word..).zip(&self.pages[page as usize]) {
                if id != ABSENT {
                    words[id as usize] = word;
                }
            }
        }
        words
    }
}

#[cfg(test)]
mod tests {
    use hashbrown::HashMap;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Not a whole number of pages, so that the last one is cut short.
    const POSSIBLE_WORDS: u64 = 40 * PAGE_WORDS as u64 + 7;

    /// Words from anywhere, and from the two ends, where they repeat and cross a page's edge.
    fn words() -> impl Strategy<Value = Vec<u64>> {
        let word = prop_oneof![
            0..POSSIBLE_WORDS,
            0..PAGE_WORDS as u64 + 10,
            POSSIBLE_WORDS - 20..POSSIBLE_WORDS,
        ];
        vec(word, 0..200)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn pages_number_words_as_hashbrown_does(batches in vec(words(), 0..5), asked in words()) {
            let mut pages = PagedIds::new(POSSIBLE_WORDS).unwrap();
            let mut map = HashMap::with_hasher(foldhash::fast::FixedState::default());
            for batch in &batches {
                let mut expected = Vec::new();
                for &word in batch {
                    let next = map.len() as u32;
                    expected.push(*map.entry(word).or_insert(next));
                }
                prop_assert_eq!(pages.insert_all(batch), Some(expected));
            }

            let look_up = |word| map.get(word).copied().unwrap_or(ABSENT);
            let expected: Vec<u32> = asked.iter().map(look_up).collect();
            prop_assert_eq!(pages.find_all(&asked), expected);

            let mut in_order: Vec<u64> = map.keys().copied().collect();
            in_order.sort_by_key(|word| map[word]);
            prop_assert_eq!(pages.words(), in_order);
        }
    }
}
