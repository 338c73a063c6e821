//! How far the inputs get.

use std::collections::BTreeMap;
use std::sync::Mutex;

/// Counts an input that has come this far. The counts are printed as the runs double, to show that validation lets most through.
pub fn reach(stage: &'static str) {
    static TALLY: Mutex<BTreeMap<&str, u64>> = Mutex::new(BTreeMap::new());
    let mut tally = TALLY.lock().unwrap();
    let count = *tally.entry(stage).and_modify(|count| *count += 1).or_insert(1);
    if stage == "start" && count >= 256 && count.is_power_of_two() {
        eprintln!("reached: {tally:?}");
    }
}
