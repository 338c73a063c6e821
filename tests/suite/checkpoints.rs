//! A recipe that goes on from any of its checkpoints ends as an unbroken run does.

use std::sync::Mutex;

use raysum::Executor;
use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
use raysum::num::Random;
use raysum::phantom::Phantom;
use raysum::recipe::{CheckpointState, Checkpoints, Method, Settings, reconstruct_to_vec};

/// Keeps every state that it is offered, and restores one that it was made with.
#[derive(Debug, Default)]
struct Keeper {
    restored: Vec<u32>,
    saved: Mutex<Vec<Vec<u32>>>,
}

impl Checkpoints for Keeper {
    fn restore(&self, state: &mut CheckpointState) -> raysum::Result<()> {
        let mut words = self.restored.iter();
        if self.restored.is_empty() { Ok(()) } else { state(&mut |_| *words.next().unwrap()) }
    }

    fn offer(&self, state: &mut CheckpointState) -> raysum::Result<()> {
        let mut words = Vec::new();
        state(&mut |word| {
            words.push(word);
            word
        })?;
        self.saved.lock().unwrap().push(words);
        Ok(())
    }
}

#[test]
fn every_checkpoint_leads_to_the_same_bits_and_the_same_summary() -> raysum::Result<()> {
    let executor = Executor::serial();
    let beam = Beam::Cone { sod: 80.0, sdd: 80.0 };
    let scan = Geometry::new(
        beam,
        Detector::new([24, 12], [1.0; 2])?,
        Grid::new([20, 20, 8], [1.0; 3])?,
        Angles::full_turn(16),
    )?;
    let mut data = vec![0.0_f32; scan.ray_count()];
    Phantom::shepp_logan_3d().scaled(10.0, 0.1)?.project(&scan, 1, &mut data, executor)?;
    let mut weights = vec![0.0; data.len()];
    Random::new(1).fill(0.5, 2.0, &mut weights);

    for method in [Method::Tv, Method::Mbir, Method::Cgls, Method::Sirt, Method::Sart, Method::Mlem, Method::Mar] {
        let run = |keeper: &Keeper| {
            let mut settings = Settings::default();
            settings.weights = Some(&weights[..]);
            settings.wanted_slices = Some([3, 4]);
            settings.metal = Some(0.05);
            settings.checkpoints = Some(keeper);
            reconstruct_to_vec(method, &scan, &settings, &data, executor)
        };
        let unbroken = Keeper::default();
        let expected = run(&unbroken)?;
        let states = unbroken.saved.into_inner().unwrap();
        assert_eq!(states.len() + 1, expected.1.outcome().unwrap().progress.iteration, "{method:?}");
        // The last ones hold what the rules of stopping have seen.
        for done in [1, states.len() / 2, states.len() - 1, states.len()] {
            let resumed = Keeper { restored: states[done - 1].clone(), ..Keeper::default() };
            assert!(run(&resumed)? == expected, "{method:?} after {done} iterations");
            assert_eq!(resumed.saved.into_inner().unwrap().len(), states.len() - done);
        }
    }
    Ok(())
}
