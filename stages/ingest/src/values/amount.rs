//! Numbers as money, percentages and accountants write them: `$1,200.50`, `12.5%`, `(35.00)`.

use std::sync::LazyLock;

use super::error::ValueError;
use super::number::{self, Decimal, MINUS_SIGN};

/// One that ends with another comes before it.
const CURRENCIES: [&str; 42] = [
    "US$", "AU$", "CA$", "NZ$", "HK$", "A$", "C$", "R$", "S$", "$", "€", "£", "¥", "￥", "₹", "₩",
    "₽", "₺", "₪", "₫", "₴", "₦", "₱", "฿", "zł", "Kč", "kr.", "kr", "USD", "EUR", "GBP", "CHF",
    "JPY", "CNY", "INR", "CAD", "AUD", "BRL", "SEK", "NOK", "DKK", "PLN",
];
/// Where these stand before an amount, a comma in it parts thousands.
const CURRENCIES_WITH_A_POINT: [&str; 6] = ["$", "US$", "£", "¥", "￥", "₹"];

/// Every text with a digit is asked whether it is an amount, codes such as `s12` too. Its first and
/// last bytes rule out most, and spare comparing them with each currency.
fn may_have_currency(text: &str) -> bool {
    static ENDS: LazyLock<[[bool; 256]; 2]> = LazyLock::new(|| {
        let (mut is_first, mut is_last) = ([false; 256], [false; 256]);
        for currency in CURRENCIES.map(str::as_bytes) {
            is_first[usize::from(currency[0])] = true;
            is_last[usize::from(currency[currency.len() - 1])] = true;
        }
        [is_first, is_last]
    });

    let [is_first, is_last] = &*ENDS;
    let bytes = text.as_bytes();
    let may_lead = bytes
        .first()
        .is_some_and(|&byte| is_first[usize::from(byte)]);
    may_lead || bytes.last().is_some_and(|&byte| is_last[usize::from(byte)])
}

/// A number, and what stood around it.
#[derive(Default)]
pub struct Amount<'a> {
    /// With its marks, and no sign.
    pub digits: &'a str,
    pub currency: Option<&'static str>,
    pub is_negative: bool,
    is_percentage: bool,
    has_leading_currency: bool,
}

impl<'a> Amount<'a> {
    /// Takes off one sign and one currency or percent sign, in any order. `None` if there are more.
    pub fn split(text: &'a str) -> Option<Self> {
        let mut amount = Self {
            digits: text,
            ..Self::default()
        };
        amount.take_unit();
        let has_sign = amount.take_sign();
        if !amount.has_unit() {
            amount.take_unit();
        }

        // A spreadsheet's accounting format shows zero as a dash.
        if amount.digits.is_empty() && amount.is_negative && amount.currency.is_some() {
            amount.digits = "0";
            amount.is_negative = false;
        }
        let is_unsigned = amount
            .digits
            .starts_with(|c: char| c.is_ascii_digit() || ".,".contains(c));
        let has_exponent = amount.digits.contains(['e', 'E']);
        let is_amount = (has_sign || amount.has_unit()) && is_unsigned && !has_exponent;
        is_amount.then_some(amount)
    }

    /// Whether the currency tells that `1,200` is over a thousand.
    pub fn implies_point(&self) -> bool {
        let has_point = |currency| CURRENCIES_WITH_A_POINT.contains(&currency);
        self.has_leading_currency && self.currency.is_some_and(has_point)
    }

    /// Whether the currency leaves `1.200` in doubt even where a point is likely.
    pub fn may_group_with_points(&self) -> bool {
        self.currency.is_some() && !self.implies_point()
    }

    /// The number as Rust spells it.
    pub fn normalize(&self, mut decimal: Decimal, is_whole: bool) -> Result<String, ValueError> {
        if decimal == Decimal::ProbablyPoint && self.may_group_with_points() {
            let is_doubtful = number::normalize(self.digits, Decimal::Unknown, is_whole).is_err();
            decimal = if is_doubtful {
                Decimal::Unknown
            } else {
                decimal
            };
        }
        let digits = match number::normalize(self.digits, decimal, is_whole) {
            Err(ValueError::AmbiguousMark) if self.implies_point() && self.digits.contains(',') => {
                number::normalize(self.digits, Decimal::Point, is_whole)?
            }
            other => other?,
        };
        let sign = if self.is_negative { "-" } else { "" };
        // An exponent rounds once, where a division would round twice.
        let exponent = if self.is_percentage { "e-2" } else { "" };
        Ok(format!("{sign}{digits}{exponent}"))
    }

    fn has_unit(&self) -> bool {
        self.is_percentage || self.currency.is_some()
    }

    fn take_unit(&mut self) {
        if let Some(rest) = self.digits.strip_suffix('%') {
            self.is_percentage = true;
            self.digits = rest.trim();
            return;
        }
        if !may_have_currency(self.digits) {
            return;
        }
        for currency in CURRENCIES {
            let after = self.digits.strip_prefix(currency);
            if let Some(rest) = after.or_else(|| self.digits.strip_suffix(currency)) {
                self.currency = Some(currency);
                self.has_leading_currency = after.is_some();
                self.digits = rest.trim();
                return;
            }
        }
    }

    /// Returns whether it took anything off.
    fn take_sign(&mut self) -> bool {
        // In `100,-` and `12.–` the dash is no sign, and stands for no cents.
        let without_dash = self.digits.trim_end_matches(['-', '–', '—']);
        let lacks_cents =
            without_dash.len() < self.digits.len() && without_dash.ends_with(['.', ',']);
        if lacks_cents {
            self.digits = without_dash;
        }

        let text = self.digits;
        let in_brackets = text
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'));
        let negative = in_brackets
            .or_else(|| text.strip_prefix(['-', MINUS_SIGN]))
            .or_else(|| text.strip_suffix(['-', MINUS_SIGN]));
        self.is_negative = negative.is_some();

        let Some(rest) = negative.or_else(|| text.strip_prefix('+')) else {
            return lacks_cents;
        };
        self.digits = rest.trim();
        true
    }
}
