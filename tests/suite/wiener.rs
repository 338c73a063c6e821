//! The trained filter, against its formula and against what is promised of it.

use raysum::prox::AdaptiveWiener;
use raysum::{Executor, Real, Result};

use crate::support::*;

fn filtered<T: Real>(
    shape: [usize; 3],
    level: f64,
    axis: usize,
    volume: &[f64],
    executor: Executor,
) -> Result<Vec<f64>> {
    let len = AdaptiveWiener::<T>::STORAGE_LEN + AdaptiveWiener::<T>::scratch_len(shape, executor);
    let mut volume = Vec::from_iter(volume.iter().map(|&value| T::of(value)));
    with_work(len, executor, |mut work| AdaptiveWiener::new(shape, &mut work)?.apply(level, axis, &mut volume, work))?;
    Ok(volume.into_iter().map(T::wide).collect())
}

/// Steps between a few levels, with noise of deviation 1.
fn scene(len: usize) -> Vec<f64> {
    with_white_noise(&Vec::from_iter((0..len).map(|index| 6.0 * (index / 11 % 3) as f64)), 1.0, 3)
}

/// Some channels of an image, as `[channel][row][col]`.
type Channels = Vec<Vec<Vec<f64>>>;

fn channels(shape: [usize; 3], value: impl Fn(usize, usize, usize) -> f64) -> Channels {
    let line = |channel, row| (0..shape[2]).map(|col| value(channel, row, col)).collect();
    (0..shape[0]).map(|channel| (0..shape[1]).map(|row| line(channel, row)).collect()).collect()
}

fn shape_of(image: &Channels) -> [usize; 3] {
    [image.len(), image[0].len(), image[0][0].len()]
}

/// Reads the trained weights in their order.
struct Trained(std::vec::IntoIter<f64>);

/// A convolution of `side²` taps, with its biases first.
struct Layer {
    weights: Vec<f64>,
    outputs: usize,
    side: usize,
}

impl Trained {
    fn open() -> Self {
        let words = include_bytes!("../../src/prox/wiener/weights.f32").as_chunks().0;
        Self(Vec::from_iter(words.iter().map(|&word| f64::from(f32::from_le_bytes(word)))).into_iter())
    }

    fn take(&mut self, len: usize) -> Vec<f64> {
        self.0.by_ref().take(len).collect()
    }

    fn layer(&mut self, inputs: usize, outputs: usize, side: usize) -> Layer {
        Layer { weights: self.take((inputs * side * side + 1) * outputs), outputs, side }
    }
}

impl Layer {
    fn weight(&self, output: usize, tap: usize) -> f64 {
        self.weights[(tap + 1) * self.outputs + output]
    }

    /// With taps that are `step` apart, wherever they all lie in the image.
    fn of(&self, image: &Channels, step: usize) -> Channels {
        let [inputs, rows, cols] = shape_of(image);
        let side = self.side;
        let lost = (side - 1) * step;
        channels([self.outputs, rows - lost, cols - lost], |output, row, col| {
            let read = |tap: usize| image[tap / (side * side)][row + tap / side % side * step][col + tap % side * step];
            self.weights[output]
                + (0..inputs * side * side).map(|tap| self.weight(output, tap) * read(tap)).sum::<f64>()
        })
    }
}

/// `x − Wᵀ (m · W x)`, one whole layer after another. It takes `Wᵀ` from `W`, and not from the file.
fn by_formula([rows, cols]: [usize; 2], image: &[f64]) -> Vec<f64> {
    let mirror = |index: usize, len: usize| {
        let mut place = index as isize - 9;
        while !(0..len as isize).contains(&place) {
            place = if place < 0 { -1 - place } else { 2 * len as isize - 1 - place };
        }
        place as usize
    };
    let padded = channels([1, rows + 18, cols + 18], |_, row, col| image[mirror(row, rows) * cols + mirror(col, cols)]);

    let mut trained = Trained::open();
    let bank = trained.layer(1, 24, 7);
    let responses = bank.of(&padded, 1);
    let sizes = channels(shape_of(&responses), |k, row, col| (responses[k][row][col].powi(2) + 1.0 / 32.0).powf(0.25));
    let entry = trained.layer(24, 16, 1).of(&sizes, 1);
    let mut features = channels(shape_of(&entry), |k, row, col| entry[k][row][col].max(0.0));
    for step in [1, 2] {
        let sums = trained.layer(16, 16, 3).of(&features, step);
        features =
            channels(shape_of(&sums), |k, row, col| features[k][row + step][col + step] + sums[k][row][col].max(0.0));
    }
    let exit = trained.layer(16, 24, 1).of(&features, 1);
    let direct = trained.take(24);
    let removed = channels(shape_of(&exit), |k, row, col| {
        let signal = exit[k][row][col] + direct[k] * sizes[k][row + 3][col + 3];
        responses[k][row + 3][col + 3] / (1.0 + signal * signal).powi(2)
    });
    let noise = |row: usize, col: usize| {
        let part = |k: usize, tap: usize| bank.weight(k, tap) * removed[k][row + 6 - tap / 7][col + 6 - tap % 7];
        (0..24 * 49).map(|index| part(index / 49, index % 49)).sum::<f64>()
    };
    (0..rows * cols).map(|index| image[index] - noise(index / cols, index % cols)).collect()
}

#[test]
fn every_instruction_set_follows_the_formula() {
    // The last is wider than one strip of the kernel.
    for [rows, cols] in [[1, 1], [13, 37], [2, 281]] {
        let image = scene(rows * cols);
        let expected = by_formula([rows, cols], &image);
        for executor in every_isa() {
            assert_close(&filtered::<f64>([1, rows, cols], 1.0, 0, &image, executor).unwrap(), &expected, 1e-11);
            assert_close(&filtered::<f32>([1, rows, cols], 1.0, 0, &image, executor).unwrap(), &expected, 1e-4);
        }
    }
}

#[test]
fn upright_planes_are_filtered_as_slices_are() {
    // There are more planes across each axis than go into one batch.
    let shape @ [nz, ny, nx] = [3, 18, 17];
    let volume = scene(nz * ny * nx);
    for (axis, count, step, cols, stride) in [(1, ny, nx, nx, 1), (2, nx, 1, ny, nx)] {
        let whole = filtered::<f32>(shape, 0.7, axis, &volume, serial()).unwrap();
        for number in [0, count - 1] {
            let place = |index: usize| number * step + index / cols * ny * nx + index % cols * stride;
            let plane = |values: &[f64]| Vec::from_iter((0..nz * cols).map(|index| values[place(index)]));
            let alone = filtered::<f32>([1, nz, cols], 0.7, 0, &plane(&volume), serial()).unwrap();
            assert_close(&plane(&whole), &alone, 1e-5);
        }
    }
}

#[test]
fn the_bank_has_no_mean_and_keeps_its_bound() {
    let bank = Trained::open().layer(1, 24, 7);
    let power = |down: f64, across: f64| {
        let phase = |tap: usize| std::f64::consts::TAU * (down * (tap / 7) as f64 + across * (tap % 7) as f64);
        let waves = [f64::cos, f64::sin].map(|wave| Vec::from_iter((0..49).map(|tap| wave(phase(tap)))));
        let part = |k: usize, wave: &[f64]| (0..49).map(|tap| bank.weight(k, tap) * wave[tap]).sum::<f64>();
        (0..24).map(|k| part(k, &waves[0]).powi(2) + part(k, &waves[1]).powi(2)).sum::<f64>()
    };
    assert!(power(0.0, 0.0) < 1e-10);
    let norm_squared =
        (0..50 * 100).map(|n| power((n / 100) as f64 / 98.0, (n % 100) as f64 / 100.0)).fold(0.0, f64::max);
    assert!(norm_squared <= 2.0, "{norm_squared}");
}

#[test]
fn it_keeps_the_mean_amplifies_nothing_and_treats_dark_like_bright() {
    // The detail lies beyond the reach of the mirrored edges.
    let inside = |index: usize| (12..24).contains(&(index / 36)) && (12..24).contains(&(index % 36));
    let detail = Vec::from_iter(scene(36 * 36).iter().enumerate().map(|(index, x)| x * f64::from(inside(index))));
    let length = |image: &[f64]| image.iter().map(|x| x * x).sum::<f64>();
    for level in [0.1, 1.0, 30.0] {
        let result = filtered::<f64>([1, 36, 36], level, 0, &detail, serial()).unwrap();
        assert!((mean(&result) - mean(&detail)).abs() < 1e-5);
        assert!(length(&result) < length(&detail));
        let turned = |image: &[f64]| Vec::from_iter(image.iter().map(|x| 20.0 - 3.0 * x));
        assert_close(
            &filtered::<f64>([1, 36, 36], 3.0 * level, 0, &turned(&detail), serial()).unwrap(),
            &turned(&result),
            1e-3,
        );
    }
}

#[test]
fn bad_arguments_are_refused() {
    let apply = |level, axis, volume: &[f64]| filtered::<f32>([1, 1, 2], level, axis, volume, serial());
    assert_refused(apply(0.0, 0, &[1.0, 2.0]), "noise level");
    assert_refused(apply(1e-20, 0, &[1.0, 2.0]), "noise level");
    assert_refused(apply(1.0, 3, &[1.0, 2.0]), "the axis");
    assert_refused(apply(1.0, 0, &[1.0]), "the volume");
    assert_refused(apply(1.0, 0, &[1.0, f64::NAN]), "the volume");
    assert_refused(filtered::<f32>([1, 0, 2], 1.0, 0, &[], serial()), "shortest axis");
}
