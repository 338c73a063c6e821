//! Runs every recipe on the same two scans, and rewrites the table in `docs/methods.md` and the plot beside it.
//! `cargo bench --bench methods`

use std::error::Error;
use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::Path;

use plotters::prelude::*;
use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
use raysum::metrics::Comparison;
use raysum::num::vector::dot;
use raysum::phantom::{Phantom, to_poisson_counts};
use raysum::recipe::{self, Method, Overhang, Settings};
use raysum::{Executor, Workspace, sinogram};

const SIDE: usize = 128;
const COLS: usize = 144;
/// A name, the views, and the photons of a ray through air.
const SCANS: [(&str, usize, f32); 2] = [("Few views", 25, 1e5), ("Low dose", 180, 2e3)];
const FAMILIES: [&str; 4] = ["no edge prior", "the objective of tv", "smoothed TV", "other priors"];
const MARKS: [&str; 2] = ["<!-- measured -->\n", "<!-- end of measured -->"];

fn family(method: Method) -> usize {
    use Method::*;
    match method {
        Fbp | Cgls | Sirt | Sart | Art | Mlem | Pcg | Lark => 0,
        Tv | Fista | Fpgm | Vmila | FbTv | SplitBregman | Mar => 1,
        GpBb | Gpsr | Sgp | Sfbem | Clark | Roi => 2,
        _ => 3,
    }
}

struct Run {
    error: f64,
    calls: f64,
    /// In volumes.
    workspace: f64,
    /// The calls and the error after each iteration.
    curve: Vec<(f64, f64)>,
}

fn measure(method: Method, views: usize, photons: f32) -> raysum::Result<Run> {
    let (beam, executor) = (Beam::Fan { sod: 384.0, sdd: 576.0 }, Executor::serial());
    let geometry = Geometry::new(beam, Detector::line(COLS, 1.5)?, Grid::square(SIDE, 1.0)?, Angles::full_turn(views))?;
    let head = Phantom::shepp_logan_2d().scaled(SIDE as f64 / 2.0, 0.08)?;
    let ([mut truth, mut image], [mut data, mut weights]) =
        ([(); 2].map(|()| vec![0.0; SIDE * SIDE]), [(); 2].map(|()| vec![0.0; views * COLS]));
    head.rasterize(geometry.grid(), 4, &mut truth, executor)?;
    head.project(&geometry, 4, &mut data, executor)?;
    to_poisson_counts(&mut data, photons.into(), 1)?;
    sinogram::count_weights([COLS, 1], &[photons], &[0.0], &data, &mut weights)?;
    sinogram::to_line_integrals([COLS, 1], &[photons], &[0.0], sinogram::DEFAULT_FLOOR, &mut data, executor)?;

    let (mut settings, mut seen) = (Settings::default(), Vec::new());
    settings.weights = Some(&weights[..]);
    settings.weights_are_counts = true;
    settings.overhang = Overhang::NONE;
    let mut buffer = vec![0.0; recipe::workspace_len(method, &geometry, &settings, executor)?];
    let work = Workspace::new(&mut buffer, executor);
    let summary = recipe::reconstruct(method, &geometry, &settings, &data, &mut image, work, &mut |progress, x| {
        seen.push([progress.forward_calls + progress.adjoint_calls, dot(executor, x, x), dot(executor, x, &truth)]);
        ControlFlow::Continue(())
    })?;
    // The iterates are in the recipe's own unit, which is known only now.
    let (scale, size) = (summary.number("data_scale").unwrap_or(1.0), dot(executor, &truth, &truth));
    let point =
        |[calls, own, shared]: [f64; 3]| (calls, 100.0 * (1.0 + scale * (scale * own - 2.0 * shared) / size).sqrt());
    Ok(Run {
        error: 100.0 * Comparison::new(&image, &truth)?.relative_error(),
        calls: summary.outcome().map_or(1.0, |outcome| outcome.progress.forward_calls + outcome.progress.adjoint_calls),
        workspace: buffer.len() as f64 / image.len() as f64,
        curve: if summary.outcome().is_some() { seen.into_iter().map(point).collect() } else { Vec::new() },
    })
}

fn plot(path: &Path, runs: &[(Method, [Run; 2])]) -> Result<(), Box<dyn Error>> {
    let colours =
        [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (0, 0, 0), (86, 180, 233)];
    let page = SVGBackend::new(path, (1240, 640)).into_drawing_area();
    page.fill(&WHITE)?;
    for (index, panel) in page.split_evenly((SCANS.len(), FAMILIES.len())).iter().enumerate() {
        let (scan, shown) = (index / FAMILIES.len(), index % FAMILIES.len());
        let mut chart = ChartBuilder::on(panel)
            .caption(format!("{}: {}", SCANS[scan].0, FAMILIES[shown]), ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(36)
            .y_label_area_size(40)
            .build_cartesian_2d((2.0..6000.0).log_scale(), 0.0..50.0)?;
        let whole = |value: &f64| format!("{value:.0}");
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).y_labels(6).x_label_formatter(&whole).y_label_formatter(&whole);
        mesh.label_style(("sans-serif", 15)).x_desc("projector calls").y_desc("error (%)").draw()?;
        let members = runs.iter().filter(|(method, runs)| family(*method) == shown && !runs[scan].curve.is_empty());
        for ((method, runs), &(red, green, blue)) in members.zip(colours.iter().cycle()) {
            // A point for each 5% more calls is all that the eye resolves.
            let (mut points, style) = (runs[scan].curve.clone(), RGBColor(red, green, blue).stroke_width(2));
            points.retain(|&(_, error)| error < 50.0);
            points.dedup_by(|next, kept| next.0 < 1.05 * kept.0);
            let line = chart.draw_series(LineSeries::new(points, style))?;
            line.label(method.name()).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 15))
            .draw()?;
    }
    Ok(page.present()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut runs = Vec::new();
    // The head has many materials.
    for &method in Method::ALL.iter().filter(|&&method| method != Method::Discrete) {
        let [few, low] = std::thread::scope(|scope| {
            SCANS.map(|(_, views, photons)| scope.spawn(move || measure(method, views, photons))).map(|run| run.join())
        });
        runs.push((method, [few.map_err(|_| "a run failed")??, low.map_err(|_| "a run failed")??]));
    }
    runs.sort_by_key(|(method, _)| family(*method));

    let mut table =
        String::from("| Method | Few views: error | Calls | Workspace | Low dose: error | Calls | Workspace |\n");
    table += "|---|--:|--:|--:|--:|--:|--:|\n";
    for (method, runs) in &runs {
        let cells =
            runs.each_ref().map(|run| format!(" {:.1}% | {:.0} | {:.1} |", run.error, run.calls, run.workspace));
        writeln!(table, "| `{}` |{}", method.name(), cells.concat())?;
    }
    print!("{table}");

    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let page = std::fs::read_to_string(docs.join("methods.md"))?;
    let (before, after) =
        page.split_once(MARKS[0]).zip(page.split_once(MARKS[1])).ok_or("methods.md has lost its marks")?;
    std::fs::write(docs.join("methods.md"), [before.0, MARKS[0], &table, MARKS[1], after.1].concat())?;
    plot(&docs.join("convergence.svg"), &runs)
}
