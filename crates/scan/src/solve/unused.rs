//! Options that were given, and that the method had no use for.

use raysum::analytic::Window;
use raysum::projector::Model;
use raysum::recipe::{Method, Summary, Value};

use crate::message::Message;
use crate::options::recon::ReconOptions;
use crate::options::values::DeviceChoice;
use crate::record::warning::{Warning, warning};

/// Each warning names a method that has a use for the option.
pub fn warnings(options: &ReconOptions, summary: &Summary) -> Vec<Warning> {
    let has = |name: &str| summary.parameters().iter().any(|(own, _)| *own == name);
    // A method records what it uses, but not what its coarse levels do.
    let may_filter = has("filter") || summary.parameters().contains(&("start", Value::Name("coarse")));
    let method = options.method.name();
    let mut warnings = Vec::new();
    let mut check = |option: &str, is_given: bool, is_used: bool, user: Method| {
        if is_given && !is_used {
            let option = Message::option(option, None);
            warnings.push(warning!(NoEffect: (option) " has no effect on {method}; try " [method = user.name()]));
        }
    };
    check("iterations", options.iterations.is_some(), options.method != Method::Fbp, Method::Tv);
    check("strength", options.strength.is_some(), has("strength"), Method::Tv);
    check("weight", options.weight.is_some(), has("weight"), Method::Tv);
    check(
        "start",
        options.start.is_some(),
        summary.parameters().contains(&("start", Value::Name("given"))),
        Method::Tv,
    );
    check("levels", options.levels.is_some(), has("levels"), Method::Tv);
    check("misfit", options.misfit.is_some(), has("misfit"), Method::SplitBregman);
    check("exponent", options.exponent.is_some(), has("exponent"), Method::Tpv);
    check("materials", !options.materials.is_empty(), has("material_count"), Method::Discrete);
    check("shape", options.shape.is_some(), has("shape"), Method::Discrete);
    check("metal", options.metal.is_some(), has("metal"), Method::Mar);
    check("fill", options.fill.is_some(), has("fill"), Method::Mar);
    check("frame", options.frame.is_some(), has("frame"), Method::Roi);
    check("filter", options.filter != Window::default(), may_filter, Method::Fbp);
    check("padding", options.padding.is_some(), may_filter, Method::Fbp);
    check("projector", options.run.projector == Model::Siddon, options.method != Method::Fbp, Method::Tv);
    if options.run.device != DeviceChoice::Cpu && !has("on_device") {
        let part = match (options.run.projector, options.method) {
            (Model::Gridding, _) => "gridding",
            (_, Method::Fbp) => "the FBP of a helix",
            _ => "Siddon's projector",
        };
        warnings.push(warning!(NoEffect: [device] " has no effect, since {part} runs on the CPU"));
    }
    if options.method != Method::Roi && options.repair.outline.is_some() && options.repair.complete.is_none() {
        warnings
            .push(warning!(NoEffect: [outline] " has an effect only with " [complete] ", or with " [method = "roi"]));
    }
    warnings
}
