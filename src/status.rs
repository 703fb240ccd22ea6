//! How the evaluation of one sample ended.

/// The first failure of a sample, as written to the `status` column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Status {
    #[default]
    Ok,
    BlowUp,
    MaxSteps,
    Undefined,
    Undecided,
    InvalidParameter,
    InvalidR0,
    Chatter,
    StiffDelay,
    Uncalibrated,
    /// The sample does not meet `keep`. It has no outputs, and yet is no failure.
    Excluded,
    /// The value does not exist (no crossing, never true). It explains a null, and is stored as `ok`.
    Absent,
}

impl Status {
    /// Every status that can be stored, in the order of their numbers.
    pub const STORED: [Self; 11] = [
        Self::Ok,
        Self::BlowUp,
        Self::MaxSteps,
        Self::Undefined,
        Self::Undecided,
        Self::InvalidParameter,
        Self::InvalidR0,
        Self::Chatter,
        Self::StiffDelay,
        Self::Uncalibrated,
        Self::Excluded,
    ];

    /// The stable code in the `status` column.
    pub fn code(self) -> &'static str {
        match self {
            Self::Ok | Self::Absent => "ok",
            Self::BlowUp => "blow_up",
            Self::MaxSteps => "max_steps",
            Self::Undefined => "undefined",
            Self::Undecided => "undecided",
            Self::InvalidParameter => "invalid_parameter",
            Self::InvalidR0 => "invalid_r0",
            Self::Chatter => "chatter",
            Self::StiffDelay => "stiff_delay",
            Self::Uncalibrated => "uncalibrated",
            Self::Excluded => "excluded",
        }
    }

    /// What happened, and what to do about it.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Ok | Self::Absent | Self::Excluded => "nothing failed",
            Self::Uncalibrated => {
                "no values within the ranges in [calibrate] were found to meet its targets; widen the ranges, or check the targets"
            }
            Self::BlowUp => "the solution or its slope grew without bound; narrow the ranges",
            Self::MaxSteps => {
                "the solver ran out of steps; raise `max_steps` in [solver], and keep `method = \"auto\"` for stiff samples"
            }
            Self::Undefined => {
                "an expression had no finite value, as in 0/0 or the root of a negative number"
            }
            Self::Undecided => {
                "an equilibrium, a threshold or its derivative could not be determined with confidence"
            }
            Self::InvalidParameter => {
                "a parameter or an initial value was not finite, a lag was negative, a period was not positive or the equations did not repeat with it, a range was reversed, or a time lay outside the run"
            }
            Self::InvalidR0 => {
                "F had a negative entry, infected individuals never leave, there was no infection-free state, or R0 contradicted the growth rate; check the ranges, `infected` and `new_infections`"
            }
            Self::Chatter => {
                "a switch or an event fired without end while time stood still; smooth it, or use two events with different thresholds"
            }
            Self::StiffDelay => {
                "the sample is stiff, and its delays kept the steps short until they ran out; raise `max_steps` in [solver]"
            }
        }
    }

    pub fn is_failure(self) -> bool {
        !matches!(self, Self::Ok | Self::Absent | Self::Excluded)
    }

    /// The status as a value that a tape can carry.
    pub fn number(self) -> f64 {
        f64::from(self as u8)
    }

    pub fn from_number(number: f64) -> Self {
        *Self::STORED.get(number as usize).unwrap_or(&Self::Absent)
    }
}
