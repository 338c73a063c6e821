//! Prints the fastest direct method of tomoxide on the CPU, and its seconds for each of 64 P2 slices. `peers.py` runs it.

use std::time::Instant;

use tomoxide::{Algorithm, Angles, BackendKind, Engine, Geometry, Layout, ReconParams, Tomo, recon::recon};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let engine = Engine::new(BackendKind::Cpu)?;
    let time = |method: Algorithm, slices: usize, side: usize| {
        let angles = Angles((0..720).map(|view| (view as f32 / 4.0).to_radians()).collect());
        let values = ndarray::Array3::from_shape_fn((slices, 720, 768), |(a, b, c)| ((a + b * c) % 97) as f32);
        let (data, scan) = (Tomo::new(values, Layout::Sinogram), Geometry::parallel(angles, 768, slices, 1.0));
        let (settings, start) = (ReconParams { num_gridx: Some(side), ..Default::default() }, Instant::now());
        recon(&data, &scan, method, &settings, engine.backend())
            .ok()
            .map(|_| start.elapsed().as_secs_f64() / slices as f64)
    };
    // A few slices find the fastest method. One that refuses the grid may take the detector's width.
    let methods = [Algorithm::Fbp, Algorithm::Gridrec, Algorithm::Fourierrec, Algorithm::Lprec, Algorithm::Linerec];
    let trials = methods.into_iter().filter_map(|method| {
        let (seconds, side) = [512, 768].into_iter().find_map(|side| Some((time(method, 4, side)?, side)))?;
        eprintln!("{method:?} on {side}²: {seconds:.3} s");
        Some((seconds, method, side))
    });
    let (_, method, side) = trials.min_by(|a, b| a.0.total_cmp(&b.0)).ok_or("no method ran")?;
    println!("{method:?} {}", time(method, 64, side).ok_or("the stack failed")?);
    Ok(())
}
