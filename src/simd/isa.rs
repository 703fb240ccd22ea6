//! The choice of instruction set, made when the program runs.

use fearless_simd::{Fallback, Level};

/// `avx2` and `neon` rank alike, so that a cap meant for one kind of CPU leaves the other its vectors.
const RANKS: [(&str, u8); 4] = [("avx512", 2), ("avx2", 1), ("neon", 1), ("scalar", 0)];

/// Proof that this CPU has an instruction set.
#[derive(Clone, Copy, Debug)]
pub enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::x86::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::x86::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::aarch64::Neon),
    Portable(Fallback),
}

/// An instruction set that this CPU supports.
#[derive(Clone, Copy, Debug)]
pub struct Isa {
    pub token: Token,
    name: &'static str,
}

impl Isa {
    /// Every supported instruction set, the fastest first.
    pub fn available() -> Vec<Self> {
        let mut found = Vec::new();
        let mut offer =
            |name, token: Option<Token>| found.extend(token.map(|token| Self { token, name }));
        #[cfg(target_arch = "x86_64")]
        {
            offer("avx512", Level::new().as_avx512().map(Token::Avx512));
            offer("avx2", Level::new().as_avx2().map(Token::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        offer("neon", Level::new().as_neon().map(Token::Neon));
        offer("scalar", Some(Token::Portable(Fallback::new())));
        found
    }

    pub fn best() -> Self {
        Self::available()[0]
    }

    /// The names of all instruction sets, on any CPU.
    pub fn names() -> impl Iterator<Item = &'static str> {
        RANKS.into_iter().map(|(name, _)| name)
    }

    /// The best that this CPU has, up to the one named. `None` if there is none of that name.
    pub fn at_most(name: &str) -> Option<Self> {
        let rank = |name: &str| {
            RANKS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, rank)| *rank)
        };
        let cap = rank(name)?;
        Self::available().into_iter().find(|isa| rank(isa.name) <= Some(cap))
    }

    pub fn name(self) -> &'static str {
        self.name
    }
}

/// Runs `$body`, compiled for the instruction set `$isa`, with `$simd` bound to its token.
///
/// Whatever the body calls must be `#[inline(always)]`, or it is compiled for the baseline CPU.
macro_rules! vectorized {
    ($isa:expr, |$simd:ident| $body:expr) => {
        match $isa.token {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Token::Avx512($simd) => $crate::simd::vectorized!(@with $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Token::Avx2($simd) => $crate::simd::vectorized!(@with $simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Token::Neon($simd) => $crate::simd::vectorized!(@with $simd, $body),
            $crate::simd::Token::Portable($simd) => $crate::simd::vectorized!(@with $simd, $body),
        }
    };
    (@with $simd:ident, $body:expr) => {
        $crate::simd::Simd::vectorize($simd, #[inline(always)] || $body)
    };
}
pub(crate) use vectorized;
