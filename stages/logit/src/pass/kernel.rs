//! The arithmetic of a pass, written as plain loops over fixed arrays that the compiler vectorises.
//!
//! No sum is reordered and a multiply is fused only where the code says so, so every processor gives the same bits.

use super::block::{Block, Lane, Panel, ROWS, Slot, unrolled};
use super::layout::{LANES, Layout, RESIDUAL};
use super::steady::Steady;
use crate::design::Design;

/// Past these log-odds a probability is within ten epsilons of 0 or 1, which is where R warns.
const EXTREME: f64 = 33.7;

/// Tables that are added to in one sweep over the rows.
const TOGETHER: usize = 4;

pub struct Kernel<'a> {
    layout: &'a Layout,
    weighted: bool,
    /// The estimates of the dense columns, and those of each slot with a 0 for its spare cell.
    dense: Vec<[f64; LANES]>,
    slots: Vec<Vec<f64>>,
    /// Each row's working weight, and its share of the gradient.
    working: Lane,
    residual: Lane,
    /// Room for the products of one panel.
    panel: Panel,
    /// The sums begin at `origin`, which is on a cache line.
    sums: Vec<f64>,
    origin: usize,
    steady: Steady,
}

impl<'a> Kernel<'a> {
    pub fn new(design: &Design, layout: &'a Layout, estimates: &[f64]) -> Self {
        let of = |term: usize| &estimates[design.terms[term].start..][..design.terms[term].width];
        let steady = Steady::new(layout);
        let sums = vec![0.0; steady.end + LANES];
        let mut dense = vec![[0.0; LANES]; layout.panels];
        layout
            .dense
            .iter()
            .for_each(|&(position, term)| dense.as_flattened_mut()[position] = of(term)[0]);
        Self {
            layout,
            weighted: design.weighted,
            dense,
            slots: layout
                .slots
                .iter()
                .map(|slot| [of(slot.term), &[0.0]].concat())
                .collect(),
            working: [0.0; ROWS],
            residual: [0.0; ROWS],
            panel: Panel([[0.0; LANES]; ROWS]),
            origin: sums.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LANES,
            sums,
            steady,
        }
    }

    pub fn finish(&mut self) -> &[f64] {
        self.steady
            .credit(self.layout, &mut self.sums[self.origin..]);
        &self.sums[self.origin..][..self.layout.length]
    }

    /// R's start: each row is given a probability of 3/4 for its own class.
    #[inline(always)]
    pub fn begin(&mut self, block: &Block) {
        const WEIGHT: f64 = 0.75 * 0.25;
        let response = WEIGHT * libm::log(3.0) + 0.25;
        for row in 0..ROWS {
            self.working[row] = block.weight[row] * WEIGHT;
            self.residual[row] = block.weight[row] * block.sign[row] * response;
        }
    }

    /// Adds to the deviance, and sets the working weights and residuals.
    #[inline(always)]
    pub fn evaluate(&mut self, block: &Block) {
        let links = self.links(block);
        let (mut odds, mut excess) = ([0.0; ROWS], [0.0; ROWS]);
        for row in 0..ROWS {
            let margin = links[row] * block.sign[row];
            let small = exp_of_minus(margin.abs());
            let large = 1.0 / (1.0 + small);
            let (wrong, weight) = (
                if margin >= 0.0 { small * large } else { large },
                small * large * large,
            );
            self.working[row] = block.weight[row]
                * if weight > f64::EPSILON {
                    weight
                } else {
                    f64::EPSILON
                };
            self.residual[row] = block.weight[row] * block.sign[row] * wrong;
            // A row's loss is ln(1 + odds) + excess. A NaN must reach the deviance.
            (odds[row], excess[row]) = (
                small,
                block.weight[row] * if margin >= 0.0 { 0.0 } else { -margin },
            );
        }
        odds[block.rows..].fill(0.0);
        let logs = if self.weighted {
            odds.iter()
                .zip(&block.weight)
                .map(|(&odds, weight)| weight * libm::log1p(odds))
                .sum()
        } else {
            // One logarithm of a product serves the whole block.
            libm::log(
                fold(&odds, 1.0, |product, odds| product * (1.0 + odds))
                    .iter()
                    .product(),
            )
        };
        self.sums[self.origin] += 2.0
            * (logs
                + fold(&excess, 0.0, |sum, excess| sum + excess)
                    .iter()
                    .sum::<f64>());
        self.sums[self.origin + 1] += links[..block.rows]
            .iter()
            .filter(|link| link.abs() > EXTREME)
            .count() as f64;
    }

    #[inline(always)]
    fn links(&mut self, block: &Block) -> Lane {
        let Panel(products) = &mut self.panel;
        for (index, (Panel(panel), estimates)) in block.dense.iter().zip(&self.dense).enumerate() {
            for (products, values) in products.iter_mut().zip(panel) {
                let so_far = if index == 0 { [0.0; LANES] } else { *products };
                *products =
                    std::array::from_fn(|lane| values[lane].mul_add(estimates[lane], so_far[lane]));
                row_by_row();
            }
        }
        let mut links = [0.0; ROWS];
        for (link, [a, b, c, d, e, f, g, h]) in links.iter_mut().zip(&*products) {
            *link = ((a + e) + (c + g)) + ((b + f) + (d + h));
        }
        for (slot, estimates) in block.slots.iter().zip(&self.slots) {
            let estimate = |row: usize| estimates[usize::from(slot.cells[row])];
            match (slot.steady, &slot.values) {
                (Some(cell), _) => links.iter_mut().for_each(|link| *link += estimates[cell]),
                (None, None) => unrolled(
                    #[inline(always)]
                    |row| links[row] += estimate(row),
                ),
                (None, Some(values)) => unrolled(
                    #[inline(always)]
                    |row| links[row] += estimate(row) * values[row],
                ),
            }
        }
        links
    }

    /// Adds the block to X'WX and the gradient.
    #[inline(always)]
    pub fn accumulate(&mut self, block: &Block) {
        self.steady
            .advance(self.layout, block, &mut self.sums[self.origin..]);
        for (index, Panel(values)) in block.dense.iter().enumerate() {
            // The residual's lane holds 0 in the block.
            let only_residual = std::array::from_fn(|lane| {
                if index == 0 && lane == RESIDUAL {
                    1.0
                } else {
                    0.0
                }
            });
            for (row, values) in values.iter().enumerate() {
                let weighted = values.map(|value| value * self.working[row]);
                self.panel.0[row] = plus_times(weighted, &only_residual, self.residual[row]);
                row_by_row();
            }
            self.dense_by_panel(block, index);
            self.slots_by_panel(block, index);
        }
        self.slots_by_slots(block);
    }

    #[inline(always)]
    fn dense_by_panel(&mut self, block: &Block, index: usize) {
        // Four columns by eight lanes fill eight AVX registers.
        const TILE: usize = 4;
        for tile in index * LANES / TILE..block.dense.len() * LANES / TILE {
            let (Panel(values), first) = (&block.dense[tile * TILE / LANES], tile * TILE % LANES);
            let mut products = [[0.0; LANES]; TILE];
            for (lanes, values) in self.panel.0.iter().zip(values) {
                for column in 0..TILE {
                    products[column] = plus_times(products[column], lanes, values[first + column]);
                }
            }
            let sums = &mut self.sums[self.origin + self.layout.dense_at(tile * TILE, index)..];
            sums.iter_mut()
                .zip(products.as_flattened())
                .for_each(|(sum, product)| *sum += product);
        }
    }

    #[inline(always)]
    fn slots_by_panel(&mut self, block: &Block, index: usize) {
        let Panel(panel) = &self.panel;
        let sums = self.sums[self.origin..].as_chunks_mut::<LANES>().0;
        let (mut cells, mut waiting) = ([[0; ROWS]; TOGETHER], 0);
        // Four sums, so that no addition waits for the last.
        let mut totals = [[0.0; LANES]; 4];
        if self.steady.any() {
            for rows in panel.as_chunks::<4>().0 {
                totals = [
                    plus(totals[0], &rows[0]),
                    plus(totals[1], &rows[1]),
                    plus(totals[2], &rows[2]),
                    plus(totals[3], &rows[3]),
                ];
            }
        }
        let total = totals.iter().fold([0.0; LANES], plus);
        for ((slot, place), steady) in block
            .slots
            .iter()
            .zip(&self.layout.slots)
            .zip(&self.steady.cells)
        {
            let start = self.layout.panel_at(place, index) / LANES;
            if let Some(cell) = steady {
                sums[start + cell] = plus(sums[start + cell], &total);
                continue;
            }
            if let Some(values) = &slot.values {
                for row in 0..ROWS {
                    let sum = &mut sums[start + usize::from(slot.cells[row])];
                    *sum = plus_times(*sum, &panel[row], values[row]);
                }
                continue;
            }
            cells[waiting]
                .iter_mut()
                .zip(&slot.cells)
                .for_each(|(at, &cell)| *at = start as u32 + u32::from(cell));
            waiting = (waiting + 1) % TOGETHER;
            if waiting == 0 {
                scatter(sums, &cells, |sum, _, row| *sum = plus(*sum, &panel[row]));
            }
        }
        scatter(sums, &cells[..waiting], |sum, _, row| {
            *sum = plus(*sum, &panel[row])
        });
    }

    #[inline(always)]
    fn slots_by_slots(&mut self, block: &Block) {
        let (layout, steady, sums) = (self.layout, &self.steady, &mut self.sums[self.origin..]);
        let total: f64 = fold(&self.working, 0.0, |sum, weight| sum + weight)
            .iter()
            .sum();
        let (mut cells, mut addends, mut waiting) =
            ([[0; ROWS]; TOGETHER], [[0.0; ROWS]; TOGETHER], 0);
        for (index, (slot, place)) in block.slots.iter().zip(&layout.slots).enumerate() {
            if let Some(cell) = steady.cells[index] {
                sums[steady.margins[index] + cell] += total;
                continue;
            }
            let mut weights = self.working;
            if let Some(values) = &slot.values {
                for row in 0..ROWS {
                    weights[row] *= values[row];
                    sums[layout.diagonal_at(place) + usize::from(slot.cells[row])] +=
                        weights[row] * values[row];
                }
            }
            let pairs = (0..index)
                .filter(|&other| steady.cells[other].is_none())
                .map(|other| {
                    let (earlier, Slot { cells, values, .. }) =
                        (&layout.slots[other], &block.slots[other]);
                    (
                        layout.pairs_at(place, earlier),
                        earlier.cells,
                        cells,
                        values.as_deref(),
                    )
                });
            // The slot's margin is filled like a table with one column.
            let margin = steady
                .any()
                .then_some((steady.margins[index], 1, &[0; ROWS], None));
            for (start, width, others, values) in pairs.chain(margin) {
                let (start, width) = (start as u32, width as u32);
                for (at, (&own, &other)) in
                    cells[waiting].iter_mut().zip(slot.cells.iter().zip(others))
                {
                    *at = start + u32::from(own) * width + u32::from(other);
                }
                addends[waiting] = weights;
                if let Some(values) = values {
                    addends[waiting]
                        .iter_mut()
                        .zip(values)
                        .for_each(|(addend, value)| *addend *= value);
                }
                waiting = (waiting + 1) % TOGETHER;
                if waiting == 0 {
                    scatter(sums, &cells, |sum, table, row| *sum += addends[table][row]);
                }
            }
        }
        scatter(sums, &cells[..waiting], |sum, table, row| {
            *sum += addends[table][row]
        });
    }
}

/// Calls `add` with the sum, the table and the row, for each row's cell in up to [`TOGETHER`] tables.
///
/// Neighbouring rows often share a cell, so each addition to one table waits for the last. Taking
/// several tables row by row gives the processor independent work meanwhile.
#[inline(always)]
fn scatter<T>(sums: &mut [T], cells: &[[u32; ROWS]], add: impl Fn(&mut T, usize, usize)) {
    #[inline(always)]
    fn several<T, const N: usize>(
        sums: &mut [T],
        cells: &[[u32; ROWS]],
        add: impl Fn(&mut T, usize, usize),
    ) {
        for row in 0..ROWS {
            for (table, cells) in cells[..N].iter().enumerate() {
                add(&mut sums[cells[row] as usize], table, row);
            }
        }
    }
    match cells.len() {
        0 => {}
        1 => several::<T, 1>(sums, cells, add),
        2 => several::<T, 2>(sums, cells, add),
        3 => several::<T, 3>(sums, cells, add),
        _ => several::<T, TOGETHER>(sums, cells, add),
    }
}

/// Keeps the compiler from vectorising a loop across rows, which takes slow gathers, where a row is a vector already.
#[inline(always)]
fn row_by_row() {
    std::hint::black_box(());
}

#[inline(always)]
fn plus(mut sums: [f64; LANES], lanes: &[f64; LANES]) -> [f64; LANES] {
    for lane in 0..LANES {
        sums[lane] += lanes[lane];
    }
    sums
}

#[inline(always)]
fn plus_times(mut sums: [f64; LANES], lanes: &[f64; LANES], times: f64) -> [f64; LANES] {
    for lane in 0..LANES {
        sums[lane] = lanes[lane].mul_add(times, sums[lane]);
    }
    sums
}

/// Folds in independent lanes.
#[inline(always)]
fn fold(values: &Lane, start: f64, step: impl Fn(f64, f64) -> f64) -> [f64; LANES] {
    let mut lanes = [start; LANES];
    for chunk in values.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            lanes[lane] = step(lanes[lane], chunk[lane]);
        }
    }
    lanes
}

/// e^-x for x from 0 up, to about an ulp and with no branch. It stops falling at e^-700.
#[inline(always)]
fn exp_of_minus(x: f64) -> f64 {
    // Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits.
    const ROUND: f64 = 6_755_399_441_055_744.0;
    // ln 2 in two pieces, of which the first has so few bits that its multiples are exact.
    const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
    const TAYLOR: [f64; 14] = {
        let (mut terms, mut n) = ([1.0; 14], 1);
        while n < terms.len() {
            terms[n] = terms[n - 1] / n as f64;
            n += 1;
        }
        terms
    };
    let x = if x < 700.0 { -x } else { -700.0 };
    let shifted = x * std::f64::consts::LOG2_E + ROUND;
    let twos = shifted - ROUND;
    let rest = (x - twos * LN_2[0]) - twos * LN_2[1];
    let (square, mut even, mut odd) = (rest * rest, TAYLOR[12], TAYLOR[13]);
    for pair in (0..6).rev() {
        (even, odd) = (
            even.mul_add(square, TAYLOR[2 * pair]),
            odd.mul_add(square, TAYLOR[2 * pair + 1]),
        );
    }
    (even + odd * rest) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

#[cfg(test)]
mod tests {
    #[test]
    fn exp_agrees_with_the_standard_library() {
        for x in (0..70_000).map(|step| f64::from(step) * 0.009_97) {
            assert!(
                (super::exp_of_minus(x) / (-x).exp() - 1.0).abs() < 1e-15,
                "{x}"
            );
        }
    }
}
