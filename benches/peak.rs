//! The limits of one core with AVX-512, to hold the kernels against: `cargo bench --bench peak`.

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx512 {
    use std::arch::x86_64::*;
    use std::hint::black_box;
    use std::time::Instant;

    const CHAINS: usize = 8;

    /// The nanoseconds that the fastest of some runs takes for each of its `count` items.
    fn fastest(count: usize, run: impl Fn()) -> f64 {
        let seconds = (0..20).map(|_| {
            let start = Instant::now();
            run();
            start.elapsed().as_secs_f64()
        });
        seconds.fold(f64::INFINITY, f64::min) * 1e9 / count as f64
    }

    /// Independent chains of multiply-adds, and as many of additions, which some processors run beside them.
    #[target_feature(enable = "avx512f")]
    fn arithmetic(rounds: usize) {
        let one = black_box(_mm512_set1_ps(1.0));
        let (mut products, mut sums) = black_box(([one; CHAINS], [one; CHAINS]));
        for _ in 0..rounds {
            for chain in 0..CHAINS {
                (products[chain], sums[chain]) =
                    (_mm512_fmadd_ps(products[chain], one, one), _mm512_add_ps(sums[chain], one));
            }
        }
        black_box((products, sums));
    }

    #[target_feature(enable = "avx512f")]
    fn read(registers: &[[__m512; CHAINS]], rounds: usize) {
        let mut sums = [_mm512_setzero_ps(); CHAINS];
        for _ in 0..rounds {
            for group in black_box(registers) {
                for chain in 0..CHAINS {
                    sums[chain] = _mm512_add_ps(sums[chain], group[chain]);
                }
            }
        }
        black_box(sums);
    }

    #[target_feature(enable = "avx512f")]
    fn measure() {
        println!("a vector operation: {:.3} ns", fastest((2 * CHAINS) << 20, || arithmetic(1 << 20)));
        for (name, bytes) in [("16 KiB", 1 << 14), ("512 KiB", 1 << 19), ("256 MiB", 1 << 28)] {
            let registers = vec![[_mm512_set1_ps(1.0); CHAINS]; bytes / (64 * CHAINS)];
            println!("reading {name}: {:.0} GB/s", 1.0 / fastest(1 << 28, || read(&registers, (1 << 28) / bytes)));
        }
    }

    pub fn run() -> Option<()> {
        // SAFETY: the processor has the instructions.
        is_x86_feature_detected!("avx512f").then(|| unsafe { measure() })
    }
}

fn main() -> Result<(), &'static str> {
    #[cfg(target_arch = "x86_64")]
    if avx512::run().is_some() {
        return Ok(());
    }
    Err("this processor has no AVX-512")
}
