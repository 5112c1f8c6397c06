//! Our frames against the `lz4_flex` crate.

use std::io::Read;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use twox_hash::XxHash3_128;

use super::{SCRATCH_BYTES, WORD, append_frame, compress, decompress};

/// A stretch of a column: `words` words that cycle through, or are drawn from, `values` values.
fn stretch() -> impl Strategy<Value = Vec<u8>> {
    // Long stretches cross blocks, and many values put a repeat at the limit of an offset.
    let words = prop_oneof![4 => 0..40_u64, 2 => 0..600_u64, 1 => 0..40_000_u64];
    let values = prop_oneof![1..4_u64, 1..300_u64, 8190..8194_u64, Just(u64::MAX)];
    (words, values, any::<bool>(), any::<u64>()).prop_map(|(words, values, cycles, seed)| {
        let noise = |input: u64| XxHash3_128::oneshot_with_seed(seed, &input.to_le_bytes()) as u64;
        let mut bytes = Vec::new();
        for position in 0..words {
            let choice = if cycles { position } else { noise(position) };
            bytes.extend(noise(choice % values).to_le_bytes());
        }
        bytes
    })
}

/// Some stretches, not always of a whole number of words.
fn buffer() -> impl Strategy<Value = Vec<u8>> {
    (prop::collection::vec(stretch(), 0..6), 0..WORD).prop_map(|(stretches, cut)| {
        let mut bytes = stretches.concat();
        bytes.truncate(bytes.len().saturating_sub(cut));
        bytes
    })
}

fn frame_of(plain: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    append_frame(plain, &mut frame, &mut vec![0; SCRATCH_BYTES]);
    frame
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn lz4_flex_and_our_decoder_both_give_back_the_bytes(plain in buffer()) {
        let frame = frame_of(&plain);

        let mut theirs = Vec::new();
        lz4_flex::frame::FrameDecoder::new(frame.as_slice()).read_to_end(&mut theirs).unwrap();
        prop_assert!(theirs == plain);

        let words = decompress(&frame, plain.len()).unwrap();
        let ours: Vec<u8> = words.into_iter().flat_map(u64::to_ne_bytes).collect();
        prop_assert!(ours[..plain.len()] == plain);
    }

    #[test]
    fn a_frame_is_appended_only_if_it_saves_a_quarter(plain in buffer()) {
        let mut output = vec![7];
        if compress(&plain, &mut output, &mut Vec::new()) {
            prop_assert!(output[1..] == frame_of(&plain));
            prop_assert!(output[1..].len() <= plain.len() - plain.len() / 4);
        } else {
            prop_assert_eq!(output, [7]);
        }
    }

    #[test]
    fn a_damaged_frame_causes_no_panic(plain in buffer(), at: prop::sample::Index, byte: u8) {
        let mut frame = frame_of(&plain);
        *at.get_mut(&mut frame) = byte;
        decompress(&frame, plain.len());
    }
}
