//! `tv` with its vectors in a [`Storage`], which it passes over piece by piece.
//!
//! `storage` has the vectors, `slabs` the projector, `prox` the penalty, and `space` joins them for the one primal-dual loop. `rays`
//! prepares the data, and `solve` is the recipe on one grid.

mod prox;
mod rays;
mod slabs;
mod solve;
mod space;
mod storage;

pub(super) use rays::StoredRays;
pub(super) use slabs::Delegation;
pub use slabs::{Delegate, Piece};
pub(super) use solve::{Level, StoredStart, StoredSurround, least_len, storage_len};
pub use storage::Storage;
pub(super) use storage::{Page, Pages};
