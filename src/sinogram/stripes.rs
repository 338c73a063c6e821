use super::normalize::check_frames;
use crate::error::check;
use crate::num::{quantile, total, vector::split_off};
use crate::{Executor, Real, Result, Workspace};

/// The points at which a cell's response is measured.
const LEVELS: usize = 8;
/// The columns of one task, whose views then stay in cache.
const BLOCK: usize = 16;

/// Elements of workspace that [`remove_stripes`] needs for so many views of `cols` columns.
pub fn remove_stripes_scratch_len(cols: usize, views: usize, executor: Executor) -> usize {
    total([cols.saturating_mul(2 * LEVELS), task_len(cols, views).saturating_mul(executor.thread_count())])
}

fn task_len(cols: usize, views: usize) -> usize {
    total([views, views, cols, cols])
}

/// Removes the stripes that cells with a wrong response draw through a sinogram, and that become rings in the image.
///
/// Over a scan, neighbouring cells see nearly the same set of line integrals, though in different views. So each cell's are sorted,
/// as by Vo, Atwood and Drakopoulos (2018), and cut into eight groups. A group's mean is held against the median of `width` columns,
/// which gives the cell's error at that level. It counts only as far as the cell also stands out from its neighbours in the group's own
/// views, since sorting alone takes the turning point of a dense part for a stripe. Between the levels the error is interpolated.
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
    let (means, errors) = (work.take(cols * LEVELS)?.as_chunks_mut().0, work.take(cols * LEVELS)?.as_chunks_mut().0);
    let scratch = work.take(task_len(cols, views) * executor.thread_count())?;
    for start in (0..cells).step_by(cols) {
        let reach = |col: usize| (width / 2).min(col).min(cols - 1 - col);
        let blocks = means.chunks_mut(BLOCK).zip(errors.chunks_mut(BLOCK)).enumerate();
        executor.for_each_with(blocks, scratch, |(block, (means, errors)), scratch| {
            for (col, (means, errors)) in (block * BLOCK..).zip(means.iter_mut().zip(errors)) {
                let near = |view: usize| &data[view * cells + start + col - reach(col)..][..2 * reach(col) + 1];
                [*means, *errors] = measure(views, near, scratch);
            }
        });
        executor.for_each_with(errors.chunks_mut(BLOCK).enumerate(), scratch, |(block, errors), scratch| {
            for (col, errors) in (block * BLOCK..).zip(errors) {
                let near: &[[T; LEVELS]] = &means[col - reach(col)..=col + reach(col)];
                for (level, error) in errors.iter_mut().enumerate() {
                    *error = minmod(excess(|k| near[k][level], &mut scratch[..near.len()]), T::of(1.5) * *error);
                }
                *errors = steady(*errors);
            }
        });
        executor.for_each(data.chunks_mut(cells * BLOCK), |frames| {
            for frame in frames.chunks_mut(cells) {
                let responses = means.iter().zip(errors.iter());
                frame[start..]
                    .iter_mut()
                    .zip(responses)
                    .for_each(|(ray, (means, errors))| *ray -= error_at(*ray, means, errors));
            }
        });
    }
    Ok(())
}

/// For each group of the views, sorted by the middle one of the cells `near`: that cell's mean, and its excess in those views.
fn measure<'a, T: Real>(views: usize, near: impl Fn(usize) -> &'a [T], mut scratch: &mut [T]) -> [[T; LEVELS]; 2] {
    let (order, width) = (split_off(&mut scratch, 2 * views).as_chunks_mut::<2>().0, near(0).len());
    let (profile, mut found) = (split_off(&mut scratch, width), [[T::zero(); LEVELS]; 2]);
    order.iter_mut().enumerate().for_each(|(view, place)| *place = [near(view)[width / 2], T::of_index(view)]);
    order.sort_unstable_by(|a, b| a[0].wide().total_cmp(&b[0].wide()));
    for level in 0..LEVELS {
        let first = level * views / LEVELS;
        let group = &order[first..((level + 1) * views / LEVELS).max(first + 1)];
        profile.fill(T::zero());
        for place in group {
            profile.iter_mut().zip(near(place[1].index())).for_each(|(sum, &ray)| *sum += ray);
        }
        let mean = |k: usize| profile[k] / T::of_index(group.len());
        (found[0][level], found[1][level]) = (mean(width / 2), excess(mean, &mut scratch[..width]));
    }
    found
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

/// How far the middle one of as many values as `scratch` holds lies above their median.
///
/// A slope would hide a stripe from the median, so it is taken out first. That of the flatter side is used, which leaves an edge as
/// it is.
fn excess<T: Real>(value: impl Fn(usize) -> T, scratch: &mut [T]) -> T {
    let reach = scratch.len() / 2;
    let [left, right] = [0, reach + 1].map(|first| {
        let steps = &mut scratch[..reach.saturating_sub(1)];
        steps.iter_mut().zip(first..).for_each(|(step, k)| *step = value(k + 1) - value(k));
        quantile(steps, 0.5)
    });
    let slope = minmod(left, right);
    scratch
        .iter_mut()
        .enumerate()
        .for_each(|(k, level)| *level = value(k) - slope * (T::of_index(k) - T::of_index(reach)));
    value(reach) - quantile(scratch, 0.5)
}

fn error_at<T: Real>(ray: T, means: &[T; LEVELS], errors: &[T; LEVELS]) -> T {
    let above = means.iter().filter(|&&mean| mean <= ray).count();
    if above == 0 || above == LEVELS {
        return errors[above.min(LEVELS - 1)];
    }
    let share = (ray - means[above - 1]) / (means[above] - means[above - 1]);
    errors[above - 1] + share * (errors[above] - errors[above - 1])
}
