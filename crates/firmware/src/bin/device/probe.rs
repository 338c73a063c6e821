//! Measures the stack, and the calls of software `f64`. Firmware that ships needs none of this.

use core::sync::atomic::{AtomicU32, Ordering};

use raysum_firmware::Stage;

static CALLS: AtomicU32 = AtomicU32::new(0);

// The linker sends each call of a helper here. The stub counts it and goes on, with every register as it was.
core::arch::global_asm!(
    r".macro counted helper
      .section .text.__wrap_\helper, #alloc, #execinstr
      .global __wrap_\helper
      .thumb_func
      __wrap_\helper:
          push {{r0, r1}}
          ldr r0, ={calls}
          ldr r1, [r0]
          adds r1, #1
          str r1, [r0]
          pop {{r0, r1}}
          b.w __real_\helper
          .ltorg
      .endm",
    include_str!(concat!(env!("OUT_DIR"), "/wrappers.s")),
    calls = sym CALLS,
);

#[derive(Default)]
pub struct Probe {
    /// The most calls in one piece of each kind of work.
    most: [u32; 5],
}

impl Probe {
    pub fn record(&mut self, stage: Stage) {
        let most = &mut self.most[stage as usize];
        *most = CALLS.swap(0, Ordering::Relaxed).max(*most);
    }

    /// The bytes of stack ever used, and then the calls in each stage.
    pub fn findings(&self) -> [u32; 6] {
        let [a, b, c, d, e] = self.most;
        [stack_used(), a, b, c, d, e]
    }
}

/// The start-up code paints the stack. What is still painted at its far end was never used.
fn stack_used() -> u32 {
    unsafe extern "C" {
        static _stack_end: u32;
        static _stack_start: u32;
    }
    let (mut word, top) = (&raw const _stack_end, &raw const _stack_start);
    // SAFETY: every word between the two symbols is RAM.
    while word < top && unsafe { word.read_volatile() } == cortex_m_rt::STACK_PAINT_VALUE {
        word = word.wrapping_add(1);
    }
    (top.addr() - word.addr()) as u32
}
