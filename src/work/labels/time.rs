//! Times as people write them: `83.5`, `83,5`, `1:23.5`, `0:01:23.500`.

/// What a plain number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Seconds,
    Milliseconds,
    Samples,
}

/// The sign between whole and fraction, which must be the same throughout a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    None,
    Point,
    Comma,
    /// As in `1,500`.
    CommaOrThousands,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Time {
    value: f64,
    /// Whether it names its own unit, as a clock or a trailing `s` does.
    in_seconds: bool,
    pub(super) mark: Mark,
}

/// Seconds from a number, `m:ss.fff` or `h:mm:ss.fff`.
pub(crate) fn seconds(text: &str) -> Result<f64, String> {
    match Time::parse(text.trim())? {
        Time { mark: Mark::CommaOrThousands, .. } => Err(comma_or_thousands(text)),
        time => Ok(time.value),
    }
}

pub(super) fn comma_or_thousands(text: &str) -> String {
    format!(
        "the comma in {} may mark decimals or thousands; write a decimal point, or no comma",
        quoted(text)
    )
}

/// A user's text, short enough for a message.
pub(super) fn quoted(text: &str) -> String {
    format!("{:?}", &text[..text.floor_char_boundary(40)])
}

impl Time {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let bare = text.strip_suffix('s').map_or(text, str::trim_end);
        let time = match bare.rsplit_once(':') {
            None => number(bare).map(|(value, mark)| Self { value, in_seconds: bare != text, mark }),
            Some((larger, _)) if larger.matches(':').count() == 2 => {
                return Err(format!(
                    "{} counts frames at a rate that the file does not give; use h:mm:ss.fff",
                    quoted(text)
                ));
            }
            Some((larger, seconds)) => clock(larger, seconds),
        };
        time.ok_or_else(|| format!("{} is not a time; write seconds or h:mm:ss.fff", quoted(text)))
    }

    /// `text` is what it was parsed from.
    pub(super) fn in_seconds(self, text: &str, unit: Unit, rate: u32) -> Result<f64, String> {
        // Counts this large are often written in groups of three, and rarely with a fraction.
        let grouped =
            self.mark != Mark::None && text.rsplit(['.', ',']).next().is_some_and(|last| last.len() == 3);
        match unit {
            _ if self.in_seconds => Ok(self.value),
            Unit::Seconds => Ok(self.value),
            Unit::Milliseconds if grouped => {
                Err(format!("{} may have decimals or thousands; write whole milliseconds", quoted(text)))
            }
            Unit::Milliseconds => Ok(self.value / 1000.0),
            Unit::Samples if self.mark == Mark::None || text.ends_with(".0") => {
                Ok(self.value / f64::from(rate))
            }
            Unit::Samples => Err(format!(
                "{} is not a plain count of samples; for times, set `time_unit` to `seconds`",
                quoted(text)
            )),
        }
    }
}

fn clock(larger: &str, seconds: &str) -> Option<Time> {
    let (seconds, mark) = number(seconds).filter(|(seconds, _)| (0.0..60.0).contains(seconds))?;
    let whole = |digits: &str| digits.parse::<u32>().ok().map(f64::from);
    let minutes = match larger.split_once(':') {
        Some((hours, minutes)) => 60.0 * whole(hours)? + whole(minutes).filter(|&minutes| minutes < 60.0)?,
        None => whole(larger)?,
    };
    let mark = if mark == Mark::CommaOrThousands { Mark::Comma } else { mark };
    Some(Time { value: 60.0 * minutes + seconds, in_seconds: true, mark })
}

fn number(text: &str) -> Option<(f64, Mark)> {
    let (whole, fraction, mark) = match text.rfind(['.', ',']) {
        None => (text, "", Mark::None),
        Some(at) => (
            &text[..at],
            &text[at + 1..],
            if text[at..].starts_with('.') { Mark::Point } else { Mark::Comma },
        ),
    };
    let other_mark = if mark == Mark::Point { ',' } else { '.' };
    let groups: Vec<_> = whole.split([other_mark, '\'', '’', ' ', '\u{A0}', '\u{202F}']).collect();
    let leads_groups = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
    if groups.len() > 1 && !(leads_groups && groups[1..].iter().all(|group| group.len() == 3)) {
        return None;
    }
    let plain = if mark == Mark::None { groups.concat() } else { format!("{}.{fraction}", groups.concat()) };
    let value = plain.parse::<f64>().ok().filter(|value| value.is_finite())?;
    let could_be_thousands = mark == Mark::Comma && groups.len() == 1 && leads_groups && fraction.len() == 3;
    Some((value, if could_be_thousands { Mark::CommaOrThousands } else { mark }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_numbers_and_clocks() {
        for text in [
            "3723.5",
            "3723,5",
            "3,723.5",
            "3.723,50",
            "3 723,5",
            "3.7235e3",
            "3723.5 s",
            "62:03.5",
            "1:02:03,500",
        ] {
            assert_eq!(seconds(text), Ok(3723.5), "{text}");
        }
        assert_eq!(seconds("0,250"), Ok(0.25));
    }

    #[test]
    fn refuses_what_is_not_one_time() {
        for text in
            ["", "s", "nan", "inf", "1:60", "1:60:00", "1:-5", "1.2.3", "1,2,3", "1 2", "1:2:3:4:5", "1e999"]
        {
            assert!(seconds(text).unwrap_err().contains("is not a time"), "{text}");
        }
        assert!(seconds("1,500").unwrap_err().contains("decimals or thousands"));
        assert!(seconds("00:01:02:12").unwrap_err().contains("frames"));
    }
}
