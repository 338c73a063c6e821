use super::normalize::check_frames;
use crate::error::check;
use crate::num::{larger, quantile, smaller, total};
use crate::{Executor, Real, Result, Workspace};

/// The points at which a cell's response is measured.
const LEVELS: usize = 8;
/// The columns of one task, whose views then stay in cache.
const BLOCK: usize = 16;

/// Elements of workspace that [`remove_stripes`] needs for so many views of `cols` columns.
pub fn remove_stripes_scratch_len(cols: usize, views: usize, executor: Executor) -> usize {
    total([cols.saturating_mul(5 * LEVELS), task_len(cols, views).saturating_mul(executor.thread_count())])
}

fn task_len(cols: usize, views: usize) -> usize {
    views.saturating_mul(3).max(cols)
}

/// Removes the stripes that cells with a wrong response draw through a sinogram, and that become rings in the image.
///
/// A stripe is a jump between two columns that the neighbouring differences do not explain, and that stays from view to view while
/// the object's edges move on. A cell's error may depend on the line integral, so the views are sorted by that, as by Vo, Atwood and
/// Drakopoulos (2018), and cut into eight groups. In each, the median jumps are summed over `width` columns, and a cell's error is its
/// height above their median. Between the levels the error is interpolated.
///
/// It removes stripes narrower than half of `width`, an odd number. A real ring about the axis that is as thin goes too.
///
/// ```
/// use raysum::{Executor, Workspace, sinogram};
///
/// let clean: Vec<f64> = (0..16 * 32).map(|ray| f64::from(ray / 32) + 0.25 * f64::from(ray % 32)).collect();
/// let mut data: Vec<f64> = (0..).zip(&clean).map(|(ray, p)| if ray % 32 == 15 { p + 0.125 } else { *p }).collect();
/// let mut buffer = vec![0.0; sinogram::remove_stripes_scratch_len(32, 16, Executor::serial())];
/// sinogram::remove_stripes([32, 1], 9, &mut data, Workspace::new(&mut buffer, Executor::serial()))?;
/// assert_eq!(data, clean);
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn remove_stripes<T: Real>(
    [cols, rows]: [usize; 2],
    width: usize,
    data: &mut [T],
    mut work: Workspace<T>,
) -> Result<()> {
    let cells = check_frames("the line integrals", cols.saturating_mul(rows), data)?;
    check::that(width >= 3 && width % 2 == 1, "the width of the ring filter", width as f64, "odd, and at least 3")?;
    let (views, executor) = (data.len() / cells, work.executor());
    work.require(remove_stripes_scratch_len(cols, views, executor))?;
    if cols == 1 {
        return Ok(());
    }
    let edges = work.take((cols - 1) * 3 * LEVELS)?.as_chunks_mut().0.as_chunks_mut::<3>().0;
    let responses = work.take(cols * 2 * LEVELS)?.as_chunks_mut().0.as_chunks_mut::<2>().0;
    let scratch = work.take(task_len(cols, views) * executor.thread_count())?;
    for start in (0..cells).step_by(cols) {
        executor.for_each_with(edges.chunks_mut(BLOCK).enumerate(), scratch, |(block, edges), scratch| {
            let samples = scratch[..3 * views].as_chunks_mut().0;
            for (col, edge) in (block * BLOCK..).zip(edges) {
                let lines = data.chunks(cells).map(|frame| &frame[start..][..cols]);
                samples.iter_mut().zip(lines).for_each(|(sample, line)| *sample = jumps(line, col));
                *edge = by_level(samples);
            }
        });
        executor.for_each_with(responses.chunks_mut(BLOCK).enumerate(), scratch, |(block, responses), scratch| {
            for (col, [means, errors]) in (block * BLOCK..).zip(responses) {
                let reach = (width / 2).min(col).min(cols - 1 - col);
                let near: &[[[T; LEVELS]; 3]] = &edges[col - reach..col + reach];
                let [before, after] = [col.saturating_sub(1), col.min(cols - 2)].map(|edge| edges[edge][0]);
                *means = core::array::from_fn(|level| T::of(0.5) * (before[level] + after[level]));
                *errors = steady(core::array::from_fn(|level| {
                    let [bold, wary] = [1, 2].map(|kind| height(near.iter().map(|edge| edge[kind][level]), scratch));
                    minmod(bold, T::of(3.0) * wary)
                }));
            }
        });
        executor.for_each(data.chunks_mut(cells * BLOCK), |frames| {
            for frame in frames.chunks_mut(cells) {
                let rays = frame[start..].iter_mut().zip(&*responses);
                rays.for_each(|(ray, [means, errors])| *ray -= error_at(*ray, means, errors));
            }
        });
    }
    Ok(())
}

/// The line integral at the edge after `col`, and two measures of how far the difference there departs from its neighbours.
///
/// The bold one follows a curved profile, and can take a corner for a jump. The wary one is zero wherever the differences only rise
/// or fall, and falls short of a true jump by their trend.
fn jumps<T: Real>(line: &[T], col: usize) -> [T; 3] {
    let [a, b, own, d, e] = core::array::from_fn(|k| {
        let edge = (col + k).saturating_sub(2).min(line.len() - 2);
        line[edge + 1] - line[edge]
    });
    let (half, three) = (T::of(0.5), T::of(3.0));
    let guesses = [half * (b + d), half * (a + e), (b + b + e) / three, (d + d + a) / three, b + b - a, d + d - e, own];
    [half * (line[col] + line[col + 1]), own - median(guesses), own - median([a, b, own, d, e])]
}

/// By a sorting network, which has no branch to mispredict.
fn median<T: Real, const N: usize>(mut values: [T; N]) -> T {
    for round in 0..N {
        for k in (round % 2..N - 1).step_by(2) {
            (values[k], values[k + 1]) = (smaller(values[k], values[k + 1]), larger(values[k], values[k + 1]));
        }
    }
    values[N / 2]
}

/// Sorts an edge's [`jumps`] by their line integrals, and gives the median of each of the three in each group.
fn by_level<T: Real>(samples: &mut [[T; 3]]) -> [[T; LEVELS]; 3] {
    let (order, views) =
        (|kind: usize| move |a: &[T; 3], b: &[T; 3]| a[kind].wide().total_cmp(&b[kind].wide()), samples.len());
    samples.sort_unstable_by(order(0));
    core::array::from_fn(|kind| {
        core::array::from_fn(|level| {
            let first = level * views / LEVELS;
            let group = &mut samples[first..((level + 1) * views / LEVELS).max(first + 1)];
            if kind == 0 {
                group[group.len() / 2][0]
            } else {
                group.select_nth_unstable_by(group.len() / 2, order(kind)).1[kind]
            }
        })
    })
}

/// How far the middle of the profile with these steps lies above its median.
fn height<T: Real>(steps: impl ExactSizeIterator<Item = T>, scratch: &mut [T]) -> T {
    let profile = &mut scratch[..=steps.len()];
    profile[0] = T::zero();
    steps.enumerate().for_each(|(k, step)| profile[k + 1] = profile[k] + step);
    profile[profile.len() / 2] - quantile(profile, 0.5)
}

/// A cell's error changes steadily with the level, so one that stands alone is the object's. This is Tukey's running median of three.
fn steady<T: Real>(errors: [T; LEVELS]) -> [T; LEVELS] {
    let beyond = |near: T, far: T| near + T::of(2.0) * (near - far);
    core::array::from_fn(|level| {
        let before = if level > 0 { errors[level - 1] } else { beyond(errors[1], errors[2]) };
        let after = if level + 1 < LEVELS { errors[level + 1] } else { beyond(errors[level - 1], errors[level - 2]) };
        errors[level].max(before.min(after)).min(before.max(after))
    })
}

/// The one nearer to 0, or 0 if their signs differ.
fn minmod<T: Real>(a: T, b: T) -> T {
    a.min(b).max(T::zero()) + a.max(b).min(T::zero())
}

fn error_at<T: Real>(ray: T, means: &[T; LEVELS], errors: &[T; LEVELS]) -> T {
    let above = means.iter().filter(|&&mean| mean <= ray).count();
    if above == 0 || above == LEVELS {
        return errors[above.min(LEVELS - 1)];
    }
    let share = (ray - means[above - 1]) / (means[above] - means[above - 1]);
    errors[above - 1] + share * (errors[above] - errors[above - 1])
}
