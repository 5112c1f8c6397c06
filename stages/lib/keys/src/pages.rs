//! Numbering words that come in clusters, as the keys of places and times do.
//!
//! This is an array indexed by the word, of which only the pages in use exist. Neighbouring keys stay
//! neighbours in memory, which no hash table offers.

use crate::ids::ABSENT;

pub const PAGE: usize = 256;
/// The most pages that the words may span.
const MOST_PAGES: u64 = 1 << 19;
/// Pages are given up once there are this many and they hold fewer than [`LEAST_FILL`] words each.
const FREE_PAGES: usize = 8192;
const LEAST_FILL: usize = PAGE / 8;

pub struct PagedIds {
    /// Each page's place in `pages`. The first place is that of all that are not in use, and stays empty.
    directory: Vec<u32>,
    pages: Vec<[u32; PAGE]>,
    count: u32,
}

impl PagedIds {
    /// A table for words below `possible`, unless that is too many.
    pub fn new(possible: u64) -> Option<Self> {
        let pages = Some(possible.div_ceil(PAGE as u64)).filter(|&pages| pages <= MOST_PAGES)?;
        Some(Self {
            directory: vec![0; pages as usize],
            pages: vec![[ABSENT; PAGE]],
            count: 0,
        })
    }

    pub fn count(&self) -> usize {
        self.count as usize
    }

    pub fn find_all(&self, words: &[u64]) -> Vec<u32> {
        let find = |&word: &u64| {
            self.pages[self.directory[word as usize / PAGE] as usize][word as usize % PAGE]
        };
        words.iter().map(find).collect()
    }

    /// The number of each word, or `None` once the words prove scattered. Those before that stay inserted.
    pub fn insert_all(&mut self, words: &[u64]) -> Option<Vec<u32>> {
        let mut ids = vec![0; words.len()];
        for (id, &word) in ids.iter_mut().zip(words) {
            let page = &mut self.directory[word as usize / PAGE];
            if *page == 0 {
                if self.pages.len() > FREE_PAGES.max(self.count as usize / LEAST_FILL) {
                    return None;
                }
                *page = self.pages.len() as u32;
                self.pages.push([ABSENT; PAGE]);
            }
            // Every number is below the count, and ABSENT is above it.
            let slot = &mut self.pages[*page as usize][word as usize % PAGE];
            *id = self.count.min(*slot);
            self.count += u32::from(*slot == ABSENT);
            *slot = *id;
        }
        Some(ids)
    }

    /// The words in the order of their numbers.
    pub fn words(&self) -> Vec<u64> {
        let mut words = vec![0; self.count()];
        for (first, &page) in (0..)
            .step_by(PAGE)
            .zip(&self.directory)
            .filter(|(_, page)| **page != 0)
        {
            let held = (first..)
                .zip(self.pages[page as usize])
                .filter(|(_, id)| *id != ABSENT);
            held.for_each(|(word, id)| words[id as usize] = word);
        }
        words
    }
}
