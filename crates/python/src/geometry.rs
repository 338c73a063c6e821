//! A checked geometry, which owns its angles or vectors.

use pyo3::prelude::*;
use raysum::geometry::{Geometry, Grid, Source, ViewVectors};
use raysum_cli::Failure;
use raysum_io::Setup;

use crate::failure::raise;

enum Kind {
    Orbit(Box<raysum_cli::Scan>),
    Free { vectors: Vec<ViewVectors>, detector: [usize; 2], grid: Grid },
}

#[pyclass(frozen)]
pub struct Scan(Kind);

impl Scan {
    pub fn geometry(&self) -> Result<Geometry<'_>, Failure> {
        match &self.0 {
            Kind::Orbit(scan) => scan.geometry(),
            Kind::Free { vectors, detector, grid } => Ok(Geometry::free(vectors, *detector, *grid)?),
        }
    }

    pub fn orbit(&self) -> Result<&raysum_cli::Scan, Failure> {
        match &self.0 {
            Kind::Orbit(scan) => Ok(scan),
            Kind::Free { .. } => Err(Failure::new("this needs a circular scan, and the geometry is free")),
        }
    }

    fn checked(kind: Kind) -> PyResult<Self> {
        let scan = Self(kind);
        scan.geometry().map(drop).map_err(raise).map(|()| scan)
    }
}

/// The geometry file of some scan's views and cells.
pub fn to_toml(mut scan: raysum_cli::Scan) -> String {
    scan.become_file();
    scan.to_setup().to_toml()
}

#[pymethods]
impl Scan {
    /// From the text of a geometry file.
    #[new]
    fn new(toml: &str) -> PyResult<Self> {
        Self::checked(Kind::Orbit(
            raysum_cli::Scan::of_setup(&Setup::from_toml(toml).map_err(raise)?).map_err(raise)?.into(),
        ))
    }

    /// Each view is its source or direction, its detector's middle, and its steps from column to column and from row to row.
    #[staticmethod]
    fn free(
        views: Vec<[[f64; 3]; 4]>,
        is_parallel: bool,
        detector: [usize; 2],
        size: [usize; 3],
        voxel: [f64; 3],
        offset: [f64; 3],
    ) -> PyResult<Self> {
        let source = if is_parallel { Source::Direction } else { Source::Point };
        let vectors = views.into_iter().map(|[from, middle, col_step, row_step]| ViewVectors {
            source: source(from),
            middle,
            col_step,
            row_step,
        });
        let grid = Grid::new(size, voxel).and_then(|grid| grid.with_offset(offset)).map_err(raise)?;
        Self::checked(Kind::Free { vectors: vectors.collect(), detector, grid })
    }

    /// The geometry with every default filled in.
    fn toml(&self) -> PyResult<String> {
        Ok(to_toml(self.orbit().map_err(raise)?.clone()))
    }

    fn is_stack(&self) -> PyResult<bool> {
        Ok(self.geometry().map_err(raise)?.is_stack())
    }

    fn warnings(&self) -> PyResult<Vec<String>> {
        let warnings = self.orbit().map_or(Ok(Vec::new()), raysum_cli::Scan::warnings).map_err(raise)?;
        Ok(warnings.iter().map(|warning| crate::failure::as_keywords(warning)).collect())
    }

    /// The geometry of some slices, and the first and the end of the rows that it keeps.
    fn slab(&self, start: usize, stop: usize) -> PyResult<(String, usize, usize)> {
        let (slab, rows) = self.orbit().and_then(|scan| scan.slab(start..stop)).map_err(raise)?;
        Ok((to_toml(slab), rows.start, rows.end))
    }
}
