//! Reading the values of arguments. An error is the text that clap shows.

/// Anything smaller is probably a number without its unit.
const LEAST_MEMORY: u64 = 1_000_000;

/// `KEY=VALUE`.
pub fn setting(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
    Ok((key.trim().to_owned(), value.to_owned()))
}

/// A number of bytes. `1GiB` and `1G` are powers of 1024, and `1GB` is one of 1000.
pub fn size(text: &str) -> Result<u64, String> {
    let unit_start = text.find(|c: char| c.is_ascii_alphabetic());
    let (number, unit) = text.split_at(unit_start.unwrap_or(text.len()));
    if let Ok(number) = number.trim().parse::<f64>()
        && let Some(scale) = bytes_in(&unit.to_lowercase())
        && number >= 0.0
    {
        return Ok((number * scale) as u64);
    }
    Err("write a size such as 512MiB or 2GB".to_owned())
}

fn bytes_in(unit: &str) -> Option<f64> {
    if unit.is_empty() || unit == "b" {
        return Some(1.0);
    }
    let (prefix, suffix) = unit.split_at_checked(1)?;
    let power = "kmgt".find(prefix)? as i32 + 1;
    match suffix {
        "" | "i" | "ib" => Some(1024_f64.powi(power)),
        "b" => Some(1000_f64.powi(power)),
        _ => None,
    }
}

pub fn memory_budget(text: &str) -> Result<u64, String> {
    let bytes = size(text)?;
    if bytes < LEAST_MEMORY {
        return Err("the least budget is 1MB; is the unit missing?".to_owned());
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_both_kinds_of_unit() {
        assert_eq!(size("1GiB"), Ok(1 << 30));
        assert_eq!(size("1.5 MB"), Ok(1_500_000));
        assert_eq!(size("2k"), Ok(2048));
        assert_eq!(size("0"), Ok(0));
        assert!(size("-1G").is_err() && size("lots").is_err() && size("1 gallon").is_err());
    }
}
