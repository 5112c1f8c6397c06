//! A hash table that numbers 64-bit keys.

/// In place of a number, marks a bucket that holds no key.
const VACANT: u32 = u32::MAX;
/// 2^64 divided by the golden ratio, the multiplier of Fibonacci hashing.
const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;
/// The table doubles when more than one bucket in this many is taken.
const BUCKETS_PER_KEY: usize = 8;
/// A new key misses in every row of the chunk in which it first appears, so chunks are short.
const CHUNK_ROWS: usize = 1024;

#[derive(Clone, Copy)]
struct Bucket {
    key: u64,
    number: u32,
}

/// Gives 64-bit keys numbers. Every value of every row of a fit passes through it, so it is a bare
/// open-addressed table, kept sparse enough that the first probe nearly always hits.
pub struct Numbering {
    /// Their count is a power of two.
    buckets: Vec<Bucket>,
    /// Shifting a hash right by this leaves the index of a bucket.
    shift: u32,
    key_count: usize,
}

/// The bucket at which the search for a key begins.
#[inline(always)]
fn first_bucket(key: u64, shift: u32) -> usize {
    // Floats differ mostly in their high bits, and a product carries differences only upwards.
    let folded = key ^ (key >> 32);
    (folded.wrapping_mul(MULTIPLIER) >> shift) as usize
}

impl Default for Numbering {
    fn default() -> Self {
        Self::with_bits(10)
    }
}

impl Numbering {
    /// An empty table of 2^`bits` buckets.
    fn with_bits(bits: u32) -> Self {
        let vacant = Bucket {
            key: 0,
            number: VACANT,
        };
        Self {
            buckets: vec![vacant; 1 << bits],
            shift: 64 - bits,
            key_count: 0,
        }
    }

    /// Appends to `numbers` the number of each row's key. `assign` is called with the first row of
    /// a new key, and gives that key its number.
    #[inline(always)]
    pub fn extend(
        &mut self,
        rows: &[u32],
        numbers: &mut Vec<u32>,
        key_of: impl Fn(usize) -> u64,
        mut assign: impl FnMut(usize) -> u32,
    ) {
        for rows in rows.chunks(CHUNK_ROWS) {
            let start = numbers.len();

            // First the hits, in a loop with no call and no branch to mispredict.
            let buckets = self.buckets.as_slice();
            let shift = self.shift;
            numbers.extend(rows.iter().map(|&row| {
                let key = key_of(row as usize);
                let bucket = buckets[first_bucket(key, shift)];
                std::hint::select_unpredictable(bucket.key == key, bucket.number, VACANT)
            }));

            // Then the few keys that are new, or that a collision has moved.
            for (number, &row) in numbers[start..].iter_mut().zip(rows) {
                if *number == VACANT {
                    *number = self.get_or_insert(key_of(row as usize), || assign(row as usize));
                }
            }
        }
    }

    /// The number of `key`. If it is new, `assign` gives it one.
    pub(crate) fn get_or_insert(&mut self, key: u64, assign: impl FnOnce() -> u32) -> u32 {
        let index = self.find(key);
        if self.buckets[index].number != VACANT {
            return self.buckets[index].number;
        }

        let number = assign();
        self.buckets[index] = Bucket { key, number };
        self.key_count += 1;
        if self.key_count * BUCKETS_PER_KEY > self.buckets.len() {
            self.grow();
        }
        number
    }

    fn grow(&mut self) {
        let bits = 64 - self.shift;
        let old = std::mem::replace(self, Self::with_bits(bits + 1));
        self.key_count = old.key_count;
        for bucket in old.buckets {
            if bucket.number != VACANT {
                let index = self.find(bucket.key);
                self.buckets[index] = bucket;
            }
        }
    }

    /// The bucket that holds `key`, or else the vacant one where it belongs.
    fn find(&self, key: u64) -> usize {
        let mut index = first_bucket(key, self.shift);
        while self.buckets[index].number != VACANT && self.buckets[index].key != key {
            index = (index + 1) & (self.buckets.len() - 1);
        }
        index
    }
}
