//! Iterative solvers.
//!
//! A solver is state and a [`step`](Solver::step). It improves the caller's `x` in place, from whatever that holds, and
//! takes all its memory from one [`Workspace`](crate::Workspace) when it is made. [`run`] is only a loop round `step`.
//!
//! | problem | solver |
//! |---|---|
//! | `B x = b`, symmetric positive definite | [`ConjugateGradient`]; to study step rules, [`QuadraticDescent`]; as an operator, [`Inverse`] |
//! | least squares | [`Cgls`]; with bounds, [`Algebraic`] (Landweber, SIRT, OS-SART) or [`Art`] |
//! | Poisson likelihood | [`Algebraic`] (MLEM, OSEM) |
//! | smooth `f` plus a prox | [`ProjectedGradient`], [`ProximalGradient`] (ISTA, FISTA, FPGM); scaled, they are SGP, VMILA and SFBEM |
//! | the same, strongly convex by an unknown amount | [`Nesterov`] |
//! | a split gradient, with `x ≥ 0` | [`Multiplicative`] (ISRA, EM); with few elements not zero, [`ReweightedBudget`] |
//! | smooth `f`, with a preconditioner or a masked gradient | [`GradientDescent`] |
//! | least squares and a penalty, in turns | [`AsdPocs`], [`Alternation`] (EPTV, POCS, SupART); with rays left out, [`CoPs`] |
//! | least squares of a scan plus a prox | [`FilteredPrimalDual`] |
//! | `f(Kx) + g(x)`, two proxes | [`ChambollePock`] |
//! | the same with several terms | [`SplitBregman`] |
//! | a penalty alone, with the misfit within the noise | [`Nesta`]; for total p-variation, [`ConstrainedTpv`] |
//! | only the rays through a region | [`RegionOfInterest`] |
//! | an approximate inverse, as an operator | [`Lark`]; of denoised data, [`Clark`] |

mod algebraic;
mod alternation;
mod art;
mod asd_pocs;
mod cgls;
mod chambolle_pock;
mod clark;
mod co_ps;
mod composite;
mod conjugate_gradient;
mod constrained_tpv;
mod counted;
mod driver;
mod filtered_primal_dual;
mod forward_backward;
mod gradient_descent;
mod gradients;
mod host;
mod inverse;
mod lark;
mod line_descent;
mod lookahead;
mod measures;
mod momentum;
mod monitor;
mod multiplicative;
mod nesta;
mod nesterov;
mod primal_dual;
mod projected_gradient;
mod proximal_gradient;
mod quadratic_descent;
mod region;
mod reweighted;
mod segment;
pub(crate) mod space;
mod spectral_filter;
mod split_bregman;
mod subsets;
mod tpv;
mod turns;

pub use algebraic::Algebraic;
pub(crate) use algebraic::AlgebraicState;
pub use alternation::{Alternation, DataStep, PenaltyStep};
pub use art::Art;
pub use asd_pocs::{AsdPocs, Smoothing};
pub use cgls::Cgls;
pub(crate) use cgls::CglsState;
pub use chambolle_pock::{ChambollePock, PrimalDualSteps};
pub use clark::Clark;
pub use co_ps::CoPs;
pub use conjugate_gradient::ConjugateGradient;
pub use constrained_tpv::{ConstrainedTpv, TpvDiagnostics};
pub(crate) use counted::{Calls, Counts, Scope};
pub use driver::{Observer, Outcome, Reason, Stop, run, unobserved};
pub(crate) use filtered_primal_dual::{DUAL_STEP, FilteredProblem, FilteredState, knee, ramp_to};
pub use filtered_primal_dual::{FilteredPrimalDual, dual_ramp};
pub use gradient_descent::GradientDescent;
pub use inverse::Inverse;
pub use lark::Lark;
pub(crate) use measures::{Movement, move_to, relative};
pub use momentum::Momentum;
pub use monitor::Monitor;
pub use multiplicative::Multiplicative;
pub use nesta::Nesta;
pub use nesterov::Nesterov;
pub use projected_gradient::ProjectedGradient;
pub use proximal_gradient::ProximalGradient;
pub use quadratic_descent::QuadraticDescent;
pub use region::RegionOfInterest;
pub use reweighted::ReweightedBudget;
pub(crate) use spectral_filter::FilteredCg;
pub use spectral_filter::SpectralFilter;
pub use split_bregman::{SplitBregman, Term};
#[cfg(feature = "std")]
pub(crate) use subsets::Part;
pub use subsets::Subsets;
pub use tpv::Tpv;

use crate::error::check;
use crate::{LinearOperator, Real, Result};

/// An iteration that the caller drives.
pub trait Solver<T: Real> {
    /// Makes one iteration. It does not allocate. A value that is not finite is an error.
    fn step(&mut self) -> Result<Progress>;

    /// The current iterate.
    fn solution(&self) -> &[T];
}

/// The state of a solver after an iteration. Each solver's documentation defines its measures.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Iterations made, counting this one.
    pub iteration: usize,
    /// The objective, if the solver knows it.
    pub objective: Option<f64>,
    /// The norm of the data's residual, `‖Ax − b‖`, if the solver knows it.
    pub residual: Option<f64>,
    /// `‖x − x_previous‖ / ‖x‖`.
    pub change: f64,
    /// A measure that is zero exactly at a solution, over its first value, if the solver has one.
    pub optimality: Option<f64>,
    /// The cosine between the gradients of the data term and the penalty, over the voxels that are not zero, if the solver
    /// knows it. It is −1 at a minimiser whose only bound is zero.
    pub cosine: Option<f64>,
    /// The step just taken, if the solver has one.
    pub step: Option<f64>,
    /// Applications of the operator so far, set-up included. A subset of views counts as its share.
    pub forward_calls: f64,
    /// Applications of the adjoint so far.
    pub adjoint_calls: f64,
    /// For a direct method, which makes no iterations, the share of its work that is done.
    pub share_done: Option<f64>,
    /// For a recipe, what it divides the data by. The iterate and the residual are smaller by that factor, and the objective by its
    /// square.
    pub data_scale: Option<f64>,
    /// Whether more iterations would change nothing but rounding.
    pub converged: bool,
}

impl Progress {
    /// The record of one iteration, for solvers outside this crate. Set the other fields afterwards.
    pub fn new(iteration: usize, change: f64) -> Self {
        Self { iteration, change, ..Self::default() }
    }
}

fn check_square<T: Real>(what: &'static str, len: usize, operator: &dyn LinearOperator<T>) -> Result<()> {
    check::len(what, len, operator.domain_len())?;
    check::len(what, len, operator.range_len())
}

fn check_relaxation(relaxation: f64) -> Result<f64> {
    check::that(relaxation > 0.0 && relaxation < 2.0, "the relaxation", relaxation, "between 0 and 2")
}
