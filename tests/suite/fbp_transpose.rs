//! The transpose of FBP, against the identity `⟨F y, x⟩ = ⟨y, Fᵀ x⟩`.

use raysum::analytic::{Padding, Window};
use raysum::geometry::{Angles, Beam, Detector, DetectorShape, Geometry, Grid};
use raysum::num::vector::{dot, norm};
use raysum::projector::Model;
use raysum::recipe::{Settings, StreamedFbp};
use raysum::solver::unobserved;
use raysum::{Executor, Real};

use crate::support::*;

const FAN: Beam = Beam::Fan { sod: 60.0, sdd: 120.0 };
const CONE: Beam = Beam::Cone { sod: 60.0, sdd: 120.0 };

/// The difference between the two inner products, over what either is for unrelated vectors.
fn defect<T: Real>(geometry: &Geometry, model: Model, padding: Padding, executor: Executor) -> f64 {
    let mut settings = Settings::<T>::default();
    settings.window = Window::SheppLogan;
    settings.projector = model;
    let mut fbp = StreamedFbp::new(geometry, &settings, padding).unwrap().with_batch(7);
    let len = fbp.workspace_len(executor);
    let data = random::<T>(geometry.ray_count(), -1.0, 1.0, 1);
    let volume = random::<T>(geometry.grid().voxel_count(), -1.0, 1.0, 2);
    let mut image = vec![T::nan(); volume.len()];
    let mut transposed = vec![T::nan(); data.len()];
    with_work(len, executor, |work| fbp.transpose(&volume, &mut transposed, work)).unwrap();
    with_work(len, executor, |work| fbp.add(&data, &mut image, work, &mut unobserved)).unwrap();
    (dot(executor, &image, &volume) - dot(executor, &data, &transposed)).abs() / norm(executor, &image)
}

fn assert_transposed(geometry: &Geometry, model: Model) {
    for executor in every_isa().chain([Executor::threads(3)]) {
        for padding in [Padding::Zero, Padding::Edge] {
            let double = defect::<f64>(geometry, model, padding, executor);
            let single = defect::<f32>(geometry, model, padding, executor);
            assert!(double < 1e-11 && single < 1e-4, "{double} {single} {padding:?} {executor:?} {geometry:?}");
        }
    }
}

#[test]
fn every_beam_detector_and_size_of_voxel_has_its_transpose() {
    let kinds = [(Beam::Parallel, 1), (Beam::Parallel, 9), (FAN, 1), (FAN, 3), (FAN, 9), (CONE, 5), (CONE, 37)];
    for (beam, slices) in kinds {
        let shapes = [DetectorShape::Flat, DetectorShape::Arc];
        for shape in shapes.into_iter().take(if beam == Beam::Parallel { 1 } else { 2 }) {
            // Voxels smaller than the cells have boxes that overlap, and other kernels.
            for voxel in [0.4, 1.0, 1.7] {
                let rows = if beam == CONE { 21 } else { slices };
                let height = if beam == CONE { 2.0 } else { voxel };
                let detector = Detector::new([23, rows], [beam.magnification(), height]).unwrap().with_shape(shape);
                let grid = Grid::new([19, 21, slices], [voxel; 3]).unwrap().with_offset([1.0, -0.5, 0.0]).unwrap();
                let short_scan = Angles::even_degrees(3.0, 13.0, 17);
                let geometry = Geometry::new(beam, detector.with_center(9.3).unwrap(), grid, short_scan).unwrap();
                assert_transposed(&geometry, Model::Footprint);
            }
        }
    }
}

#[test]
fn an_image_of_several_tiles_has_its_transpose() {
    for beam in [Beam::Parallel, Beam::Fan { sod: 300.0, sdd: 600.0 }, Beam::Fan { sod: 900.0, sdd: 1800.0 }] {
        let geometry = slice(beam, (150, beam.magnification()), (140, 1.0), Angles::full_turn(12));
        assert_transposed(&geometry, Model::Footprint);
    }
}

#[test]
fn gridding_has_its_transpose() {
    for voxel in [0.8, 1.0, 1.7] {
        let detector = Detector::new([33, 2], [1.0, voxel]).unwrap();
        let grid = Grid::new([30, 27, 2], [voxel; 3]).unwrap();
        assert_transposed(
            &Geometry::new(Beam::Parallel, detector, grid, Angles::half_turn(16)).unwrap(),
            Model::Gridding,
        );
    }
}

#[test]
fn a_helix_is_refused() {
    let detector = Detector::new([16, 8], [2.0; 2]).unwrap();
    let grid = Grid::new([8; 3], [1.0; 3]).unwrap();
    let helix = Geometry::helical(CONE, detector, grid, Angles::even_degrees(-360.0, 20.0, 36), 4.0).unwrap();
    let fbp = StreamedFbp::<f32>::new(&helix, &Settings::default(), Padding::Zero).unwrap();
    let mut data = vec![0.0; helix.ray_count()];
    let result = with_work(fbp.workspace_len(serial()), serial(), |work| fbp.transpose(&[0.0; 512], &mut data, work));
    assert_refused(result, "no transpose for a helix");
}
