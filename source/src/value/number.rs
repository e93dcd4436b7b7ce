//! Decimal numbers. Terraform's are binary, so only sums and products of whole ones are certain to be the same.

use std::cmp::Ordering;

/// With no more digits than this, any two can be brought to one scale.
const MAX_SCALE: u32 = 12;
const MAX_UNITS: i128 = 10i128.pow(25);

/// `units` / 10^`scale`, with no zero at the end of a fraction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Number {
    units: i128,
    scale: u32,
}

impl Number {
    pub(crate) fn whole(units: i128) -> Option<Self> {
        (units.unsigned_abs() < MAX_UNITS.unsigned_abs()).then_some(Self { units, scale: 0 })
    }

    pub(crate) fn small(units: u64) -> Self {
        Self { units: units.into(), scale: 0 }
    }

    /// None unless it is plain decimal notation of a number that fits. Minus zero does not.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
        let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        if !is_digits(whole.strip_prefix('-').unwrap_or(whole)) || !is_digits(fraction) || digits.len() > 40 {
            return None;
        }
        let mut units: i128 = format!("{whole}{fraction}").parse().ok()?;
        let mut scale = fraction.len() as i32 - i32::from(exponent.parse::<i8>().ok()?);
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        let whole = Self::whole(units.checked_mul(10i128.checked_pow(scale.min(0).unsigned_abs())?)?)?;
        let scale = scale.max(0).unsigned_abs();
        (scale <= MAX_SCALE && (units != 0 || !text.starts_with('-'))).then_some(Self { scale, ..whole })
    }

    pub(crate) fn as_whole(self) -> Option<i128> {
        (self.scale == 0).then_some(self.units)
    }

    /// None for zero, whose negative Terraform writes as `-0`.
    pub(crate) fn negated(self) -> Option<Self> {
        (self.units != 0).then_some(Self { units: -self.units, ..self })
    }

    pub(crate) fn floor(self) -> i128 {
        self.units.div_euclid(10i128.pow(self.scale))
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.units * 10i128.pow(other.scale)).cmp(&(other.units * 10i128.pow(self.scale)))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (one, units, width) = (10u128.pow(self.scale), self.units.unsigned_abs(), self.scale as usize);
        write!(f, "{}{}", if self.units < 0 { "-" } else { "" }, units / one)?;
        if width > 0 { write!(f, ".{:0width$}", units % one) } else { Ok(()) }
    }
}
